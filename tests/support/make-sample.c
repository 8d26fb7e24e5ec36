/*
 * Prints a mail as Outlook sends it: a text part, and a winmail.dat that holds the HTML body and
 * the attachments. The same options give the same bytes.
 */
#include <mailscribe.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "charset/charset.h"
#include "support/random-message.h"
#include "tnef/tnef.h"
#include "util/base64.h"
#include "util/text.h"

#define BOUNDARY "----=_NextPart_000_0001_01DA4790.5E6F7A80"

enum {
    SENT_TIME = 1705314600, /* that of the Date header */
    PDF_SIZE = 3000,
    ENCODED_WORD_CHARACTERS = 10
};

typedef struct {
    gboolean bare;
    gboolean crlf;
    int seed;
    char **files;
    char *body;
    char *subject;
    char *message_id;
} Sample;

G_NORETURN static void fail(const GError *error)
{
    g_printerr("make-sample: %s\n", error->message);
    exit(EXIT_FAILURE);
}

static void attach(MapiMessage *message, const char *name, GBytes *content)
{
    MapiProps *props = mapi_message_add_attachment(message)->props;

    mapi_set_int(props, PID_ATTACH_METHOD, MAPI_ATTACH_BY_VALUE);
    mapi_set_string(props, PID_ATTACH_LONG_FILENAME, name);
    mapi_set_time(props, PID_LAST_MODIFICATION_TIME, SENT_TIME);
    mapi_set_binary(props, PID_ATTACH_DATA, content);
}

static void attach_defaults(MapiMessage *message)
{
    static const char note[] = "Viele Grüße aus Köln!\r\n";
    g_autoptr(GBytes) text = g_bytes_new_static(note, strlen(note));
    GString *pdf = g_string_new("%PDF-1.4\n");

    while (pdf->len < PDF_SIZE)
        g_string_append_c(pdf, (char)pdf->len);
    g_autoptr(GBytes) report = g_string_free_to_bytes(pdf);

    attach(message, "report.pdf", report);
    attach(message, "Grüße.txt", text);
}

static void attach_file(MapiMessage *message, const char *path)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(GMappedFile) file = g_mapped_file_new(path, FALSE, &error);

    if (file == NULL)
        fail(error);
    g_autoptr(GBytes) content = g_mapped_file_get_bytes(file);
    g_autofree char *name = g_path_get_basename(path);

    attach(message, name, content);
}

static MapiMessage *make_message(const Sample *sample)
{
    MapiMessage *message = mapi_message_new();
    g_autofree char *html =
        g_markup_printf_escaped("<html><body><p><b>%s</b></p></body></html>\r\n", sample->body);

    mapi_set_string(message->props, PID_MESSAGE_CLASS, "IPM.Note");
    mapi_set_string(message->props, PID_SUBJECT, sample->subject);
    mapi_set_time(message->props, PID_CLIENT_SUBMIT_TIME, SENT_TIME);
    mapi_set_data(message->props, PID_TNEF_CORRELATION_KEY, sample->message_id,
                  strlen(sample->message_id) + 1);
    mapi_set_int(message->props, PID_INTERNET_CODEPAGE, CODEPAGE_UTF8);
    mapi_set_data(message->props, PID_HTML, html, strlen(html));
    if (sample->files == NULL)
        attach_defaults(message);
    for (char **path = sample->files; path != NULL && *path != NULL; path++)
        attach_file(message, *path);
    return message;
}

static Rope *make_stream(const Sample *sample)
{
    g_autoptr(MapiMessage) message = sample->seed != 0
                                         ? random_message((uint32_t)sample->seed, RANDOM_FOR_YTNEF)
                                         : make_message(sample);
    g_autoptr(GError) error = NULL;
    Rope *stream = tnef_write(message, &error);

    if (stream == NULL)
        fail(error);
    return stream;
}

static void append_subject(GString *out, const char *subject)
{
    if (text_is_ascii(subject, strlen(subject))) {
        g_string_append_printf(out, "Subject: %s\n", subject);
        return;
    }
    g_string_append(out, "Subject:");
    while (*subject != '\0') {
        const char *end = g_utf8_offset_to_pointer(
            subject, MIN(g_utf8_strlen(subject, -1), (glong)ENCODED_WORD_CHARACTERS));
        g_autofree char *word = g_base64_encode((const guchar *)subject, (gsize)(end - subject));

        g_string_append_printf(out, " =?utf-8?B?%s?=\n", word);
        subject = end;
    }
}

/* All that comes before the content of winmail.dat, with LF line ends. */
static char *make_head(const Sample *sample)
{
    GString *head = g_string_new("From: Alice <alice@example.com>\nTo: Bob <bob@example.com>\n");

    append_subject(head, sample->subject);
    g_string_append_printf(head,
                           "Date: Mon, 15 Jan 2024 10:30:00 +0000\n"
                           "Message-ID: %s\n"
                           "MIME-Version: 1.0\n"
                           "Content-Type: multipart/mixed;\n\tboundary=\"" BOUNDARY "\"\n"
                           "X-MS-TNEF-Correlator: %s\n"
                           "\nThis is a multipart message in MIME format.\n"
                           "\n--" BOUNDARY "\n"
                           "Content-Type: text/plain; charset=\"utf-8\"\n"
                           "Content-Transfer-Encoding: %s\n"
                           "\n%s\n"
                           "\n--" BOUNDARY "\n"
                           "Content-Type: application/ms-tnef; name=\"winmail.dat\"\n"
                           "Content-Transfer-Encoding: base64\n"
                           "Content-Disposition: attachment; filename=\"winmail.dat\"\n\n",
                           sample->message_id, sample->message_id,
                           text_is_ascii(sample->body, strlen(sample->body)) ? "7bit" : "8bit",
                           sample->body);
    return g_string_free(head, FALSE);
}

static Rope *make_mail(const Sample *sample)
{
    const char *newline = sample->crlf ? "\r\n" : "\n";
    g_autofree char *head = make_head(sample);
    g_autofree char *lines = text_with_newlines(head, newline);
    Rope *mail = rope_new();

    rope_append_text(mail, lines);
    rope_append_base64(mail, make_stream(sample), BASE64_LINE_LENGTH, newline);
    rope_printf(mail, "%s%s--" BOUNDARY "--%s", newline, newline, newline);
    return mail;
}

static void set_default(char **option, const char *value)
{
    if (*option == NULL)
        *option = g_strdup(value);
}

static void parse_options(Sample *sample, int argc, char **argv)
{
    /* FILENAME arguments are taken as they are, whatever the locale. */
    const GOptionEntry entries[] = {
        {"tnef", 0, 0, G_OPTION_ARG_NONE, &sample->bare, "Print only winmail.dat", NULL},
        {"crlf", 0, 0, G_OPTION_ARG_NONE, &sample->crlf, "End lines with CRLF, not LF", NULL},
        {"random", 0, 0, G_OPTION_ARG_INT, &sample->seed, "Put a random message into winmail.dat",
         "SEED"},
        {"attach", 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &sample->files,
         "Attach this in place of report.pdf and its companion; may be repeated", "FILE"},
        {"body", 0, 0, G_OPTION_ARG_FILENAME, &sample->body, "The body", "TEXT"},
        {"subject", 0, 0, G_OPTION_ARG_FILENAME, &sample->subject, "The subject", "TEXT"},
        {"message-id", 0, 0, G_OPTION_ARG_FILENAME, &sample->message_id, "The Message-ID", "ID"},
        {0}};
    g_autoptr(GOptionContext) context = g_option_context_new(NULL);
    g_autoptr(GError) error = NULL;

    g_option_context_add_main_entries(context, entries, NULL);
    if (!g_option_context_parse(context, &argc, &argv, &error))
        fail(error);
    set_default(&sample->body, "Hello Bob, the quarterly report is attached.");
    set_default(&sample->subject, "Quarterly report");
    set_default(&sample->message_id, "<sample@example.com>");
    if (sample->message_id[0] != '<') {
        g_autofree char *bare = sample->message_id;

        sample->message_id = g_strdup_printf("<%s>", bare);
    }
}

int main(int argc, char **argv)
{
    static Sample sample;
    g_autoptr(GError) error = NULL;

    mailscribe_init();
    parse_options(&sample, argc, argv);
    g_autoptr(Rope) output = sample.bare ? make_stream(&sample) : make_mail(&sample);

    if (!mailscribe_output_write(output, STDOUT_FILENO, &error))
        fail(error);
    return EXIT_SUCCESS;
}
