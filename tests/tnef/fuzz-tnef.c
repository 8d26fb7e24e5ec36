/* The reader takes any bytes, and whatever it reads survives being written and read again. */
#include "inspect/inspect.h"
#include "support/fuzz.h"
#include "support/model-equal.h"
#include "support/random-message.h"
#include "tnef/stream.h"

void fuzz_seeds(GPtrArray *seeds)
{
    GByteArray *legacy = stream_new();

    stream_add(legacy, ATT_CLASS, RAW("IPM.Microsoft Schedule.MtgReq\0"));
    stream_add(legacy, ATT_CODEPAGE, RAW("\xA4\x03\0\0\0\0\0\0"));
    stream_add(legacy, 1, 0x00060000, RAW("\x02\0X\0\x07\0SMTP:x\0"));
    stream_add(legacy, ATT_MESSAGE_PROPS,
               RAW("\x01\0\0\0\x1E\0\x37\0\x01\0\0\0\x03\0\0\0\x95\x5C\0\0"));
    stream_add_file(legacy, "a.txt", "content");
    g_ptr_array_add(seeds, g_byte_array_free_to_bytes(legacy));
    for (uint32_t seed = 0; seed < 30; seed++) {
        g_autoptr(MapiMessage) message = random_message(seed, RANDOM_EVERYTHING);
        g_autoptr(GByteArray) stream = stream_of_message(message);

        if (stream->len < 12000)
            g_ptr_array_add(seeds, g_bytes_new(stream->data, stream->len));
    }
}

void fuzz_one(GBytes *input)
{
    bool damaged;
    g_autoptr(MapiMessage) message = tnef_read(input, 0, &damaged, NULL, NULL);

    if (message == NULL)
        return;
    g_autoptr(json_t) description = json_pack("{s:o}", "message", inspect_message(message));
    g_autoptr(GByteArray) stream = stream_of_message(message);
    g_auto(Reading) again = stream_read(stream, 0);

    g_free(inspect_as_text(description));
    g_assert_no_error(again.error);
    assert_model_kept(message, again.message);
}
