/* See random-message.h. */
#include "support/random-message.h"

#include "mapi/message.h"

enum {
    MAX_DEPTH = 3,
    FIRST_FREE_TAG = 0x6800, /* from here on, each message class defines its own tags */
    FREE_TAGS = 0x300
};

typedef struct {
    GRand *rand;
    RandomFeatures features;
} Dice;

static uint32_t below(Dice *dice, size_t bound)
{
    return (uint32_t)g_rand_int_range(dice->rand, 0, (gint32)bound);
}

/* At least 1, unless empty values are wanted. */
static size_t random_size(Dice *dice, size_t most)
{
    if ((dice->features & RANDOM_EMPTY_VALUES) != 0 && below(dice, 8) == 0)
        return 0;
    return 1 + below(dice, most);
}

static char *random_words(Dice *dice, size_t count)
{
    static const char *const words[] = {"report", "Q3",     "a",      "Grüße", "Привет",
                                        "見積書", "보고서", "שלום",   "مرحبا", "สวัสดี",
                                        "😀",      "€5",     "Ελλάδα", "R&D",   "it's"};
    GString *text = g_string_new(NULL);

    for (size_t i = 0; i < count; i++)
        g_string_append_printf(text, "%s%s", i > 0 ? " " : "",
                               words[below(dice, G_N_ELEMENTS(words))]);
    return g_string_free(text, FALSE);
}

static GBytes *random_bytes(Dice *dice, size_t size)
{
    uint8_t *data = g_malloc(size);

    for (size_t i = 0; i < size; i++)
        data[i] = (uint8_t)g_rand_int(dice->rand);
    return g_bytes_new_take(data, size);
}

static MapiValue random_value(Dice *dice, MapiType type)
{
    const size_t size = mapi_scalar_size(type);

    if (type == MAPI_STRING)
        return (MapiValue){.string = random_words(dice, random_size(dice, 6))};
    if (type == MAPI_GUID)
        return (MapiValue){.bytes = random_bytes(dice, MAPI_GUID_SIZE)};
    if (size == 0)
        return (MapiValue){.bytes = random_bytes(dice, random_size(dice, 70))};
    if (type == MAPI_BOOLEAN)
        return (MapiValue){.bits = below(dice, 2)};
    const uint64_t high = g_rand_int(dice->rand);

    return (MapiValue){.bits = (high << 32 | g_rand_int(dice->rand)) >> (64 - 8 * size)};
}

static void add_values(Dice *dice, MapiProps *props, const MapiKey *key)
{
    static const MapiType types[] = {
        MAPI_INT16, MAPI_INT32,  MAPI_FLOAT, MAPI_DOUBLE, MAPI_CURRENCY, MAPI_APPTIME, MAPI_BOOLEAN,
        MAPI_INT64, MAPI_STRING, MAPI_TIME,  MAPI_GUID,   MAPI_BINARY,   MAPI_ERROR};
    const bool odd = (dice->features & RANDOM_ODD_TYPES) != 0;
    MapiType type = types[below(dice, G_N_ELEMENTS(types) - !odd)];
    MapiValue values[5];

    if ((dice->features & RANDOM_FOR_YTNEF) != 0 && (type == MAPI_CURRENCY || type == MAPI_APPTIME))
        type = MAPI_DOUBLE;
    if (below(dice, 3) > 0 || type == MAPI_ERROR || (type == MAPI_BOOLEAN && !odd)) {
        mapi_take(props, key, type, random_value(dice, type));
        return;
    }
    const size_t count = random_size(dice, G_N_ELEMENTS(values));

    for (size_t i = 0; i < count; i++)
        values[i] = random_value(dice, type);
    mapi_take_multiple(props, key, type, values, count);
}

static void add_properties(Dice *dice, MapiProps *props, size_t most)
{
    static const MapiGuid private_set = {{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}};
    static const MapiGuid *const sets[] = {&PS_PUBLIC_STRINGS, &PS_COMMON, &private_set};

    for (size_t count = below(dice, most + 1); count > 0; count--) {
        g_autofree char *name = random_words(dice, 2);
        const MapiGuid *set = sets[below(dice, G_N_ELEMENTS(sets))];
        const uint32_t number = below(dice, FREE_TAGS);
        const MapiKey keys[] = {{.id = FIRST_FREE_TAG + number},
                                {.set = set, .id = 0x9000 + number},
                                {.set = set, .name = name}};

        add_values(dice, props, &keys[below(dice, G_N_ELEMENTS(keys))]);
    }
}

static void set_words(Dice *dice, MapiProps *props, const MapiKey *key, size_t most)
{
    g_autofree char *text = random_words(dice, 1 + below(dice, most));

    mapi_set_string(props, key, text);
}

static void set_recent_time(Dice *dice, MapiProps *props, const MapiKey *key)
{
    mapi_set_time(props, key, 1000000000 + below(dice, 700000000));
}

static void set_party(Dice *dice, MapiProps *props, MapiRole role)
{
    g_autofree char *name = random_words(dice, 2);
    g_autofree char *address = g_strdup_printf("user%u@example.com", below(dice, 1000));

    mapi_party_set(props, role, name, "SMTP", address);
}

static void set_file(Dice *dice, MapiProps *props, guint number)
{
    const bool object = (dice->features & RANDOM_OBJECTS) != 0 && below(dice, 4) == 0;
    const size_t size = random_size(dice, below(dice, 8) == 0 ? 20000 : 300);
    g_autofree char *stem = random_words(dice, 2);
    g_autofree char *name = g_strdup_printf("%s %u.bin", stem, number);

    mapi_set_int(props, PID_ATTACH_METHOD, object ? MAPI_ATTACH_OLE : MAPI_ATTACH_BY_VALUE);
    mapi_set_string(props, PID_ATTACH_LONG_FILENAME, name);
    set_recent_time(dice, props, PID_LAST_MODIFICATION_TIME);
    mapi_take(props, PID_ATTACH_DATA, object ? MAPI_OBJECT : MAPI_BINARY,
              (MapiValue){.bytes = random_bytes(dice, size)});
}

static MapiMessage *make_message(Dice *dice, unsigned depth)
{
    MapiMessage *message = mapi_message_new();

    mapi_set_string(message->props, PID_MESSAGE_CLASS, "IPM.Note");
    set_words(dice, message->props, PID_SUBJECT, 8);
    set_words(dice, message->props, PID_BODY, 100);
    set_recent_time(dice, message->props, PID_CLIENT_SUBMIT_TIME);
    mapi_set_int(message->props, PID_IMPORTANCE, (int32_t)below(dice, 3));
    set_party(dice, message->props, MAPI_ROLE_AUTHOR);
    set_party(dice, message->props, MAPI_ROLE_SENDER);
    add_properties(dice, message->props, 40);
    for (uint32_t count = below(dice, 4); count > 0; count--) {
        MapiProps *recipient = mapi_message_add_recipient(message);

        set_party(dice, recipient, MAPI_ROLE_RECIPIENT);
        mapi_set_int(recipient, PID_RECIPIENT_TYPE, MAPI_RECIPIENT_TO + (int32_t)below(dice, 3));
        add_properties(dice, recipient, 4);
    }
    for (uint32_t count = below(dice, 5); count > 0; count--) {
        MapiAttachment *attachment = mapi_message_add_attachment(message);

        if (depth < MAX_DEPTH && below(dice, 4) == 0) {
            mapi_set_int(attachment->props, PID_ATTACH_METHOD, MAPI_ATTACH_EMBEDDED);
            set_words(dice, attachment->props, PID_DISPLAY_NAME, 3);
            attachment->embedded = make_message(dice, depth + 1);
        } else {
            set_file(dice, attachment->props, message->attachments->len);
        }
        add_properties(dice, attachment->props, 6);
    }
    return message;
}

MapiMessage *random_message(uint32_t seed, RandomFeatures features)
{
    g_autoptr(GRand) rand = g_rand_new_with_seed(seed);
    Dice dice = {.rand = rand, .features = features};

    return make_message(&dice, 0);
}
