/*
 * mailscribe journal: the record of one mail, with the envelope from the command line. And its
 * reverse, mailscribe original: the exact mail inside a record or one of our .msg files.
 */
#include <string.h>
#include <time.h>

#include "journal/write.h"
#include "mailbox/mbox.h"
#include "output.h"
#include "util/utc.h"

typedef struct {
    const char *source;
    MailscribeEnvelope *envelope;
    MailscribeRecordOptions *record;
    guint group; /* the first recipient of the latest --rcpt */
} Request;

/* Without white space and angle brackets. The caller frees the result. */
static char *bare_address(const char *text)
{
    g_autofree char *address = g_strstrip(g_strdup(text));
    const char *open = strrchr(address, '<');

    if (open != NULL && g_str_has_suffix(open, ">"))
        return g_strndup(open + 1, strlen(open) - 2);
    return g_steal_pointer(&address);
}

/* Takes over `value`. */
static void replace(char **field, char *value)
{
    g_free(*field);
    *field = value;
}

static void add_recipients(Request *request, const char *list)
{
    /* A comma in quotes is a part of the address. */
    g_auto(GStrv) items = g_strsplit(list, ",", strchr(list, '"') != NULL ? 1 : 0);

    for (char **item = items; *item != NULL; item++) {
        g_autofree char *address = bare_address(*item);

        if (*address != '\0')
            mailscribe_envelope_add_recipient(request->envelope, address,
                                              MAILSCRIBE_REDIRECTION_NONE, NULL);
    }
}

static gboolean take_rcpt(G_GNUC_UNUSED const char *option, const char *value, void *context,
                          G_GNUC_UNUSED GError **error)
{
    Request *request = context;

    request->group = request->envelope->recipients->len;
    add_recipients(request, value);
    return TRUE;
}

/* Addresses may follow --rcpt in a row, and so may the FILE. */
static gboolean take_operand(G_GNUC_UNUSED const char *option, const char *value, void *context,
                             G_GNUC_UNUSED GError **error)
{
    Request *request = context;
    const bool is_address = strchr(value, '@') != NULL && value[0] != '/' && value[0] != '.' &&
                            !g_file_test(value, G_FILE_TEST_EXISTS);

    if (is_address && g_strcmp0(options_previous(), "rcpt") == 0)
        add_recipients(request, value);
    else if (request->source == NULL)
        request->source = value;
    else
        options_fail("journal takes one input, but got %s and %s", request->source, value);
    return TRUE;
}

/* --expanded and --forwarded. */
static gboolean redirect_group(const char *option, const char *value, void *context,
                               G_GNUC_UNUSED GError **error)
{
    const Request *request = context;
    const GPtrArray *recipients = request->envelope->recipients;

    if (recipients->len == 0)
        options_fail("%s must follow a --rcpt", option);
    for (guint i = request->group; i < recipients->len; i++) {
        MailscribeRecipient *recipient = recipients->pdata[i];

        recipient->redirection = strcmp(option, "--expanded") == 0
                                     ? MAILSCRIBE_REDIRECTION_EXPANDED
                                     : MAILSCRIBE_REDIRECTION_FORWARDED;
        replace(&recipient->original, bare_address(value));
    }
    return TRUE;
}

static gboolean set_format(const char *option, const char *value, void *context,
                           G_GNUC_UNUSED GError **error)
{
    static const char *const formats[] = {[MAILSCRIBE_RECORD_MSG] = "msg",
                                          [MAILSCRIBE_RECORD_RFC822] = "rfc822",
                                          [MAILSCRIBE_RECORD_BOTH] = "both",
                                          NULL};
    const Request *request = context;

    request->record->format = (MailscribeRecordFormat)options_choose(option, value, formats);
    return TRUE;
}

/* The start of a period as --since takes it, any other time in ISO 8601, or Unix time. */
static int64_t parse_time(const char *text)
{
    g_autoptr(GTimeZone) utc = g_time_zone_new_utc();
    g_autoptr(GDateTime) date = g_date_time_new_from_iso8601(text, utc);
    Period period;
    guint64 seconds;

    if (period_parse(text, &period))
        return period.first;
    if (date != NULL)
        return g_date_time_to_unix(date);
    if (!g_ascii_string_to_unsigned(text + (*text == '@'), 10, 0, UINT32_MAX, &seconds, NULL))
        options_fail("--received takes Unix time or a date like " PERIOD_EXAMPLES ", not '%s'",
                     text);
    return (int64_t)seconds;
}

static void parse_request(Request *request, char **target, int argc, char **argv)
{
    MailscribeEnvelope *envelope = request->envelope;
    MailscribeRecordOptions *record = request->record;
    g_autofree char *received = NULL;
    gboolean is_local = FALSE;
    const GOptionEntry options[] = {
        {"from", 0, 0, G_OPTION_ARG_STRING, &envelope->sender,
         "The envelope sender; '<>' for a bounce", "ADDR"},
        {"rcpt", 0, 0, G_OPTION_ARG_CALLBACK, take_rcpt, "Envelope recipients; may be repeated",
         "ADDR..."},
        {"expanded", 0, 0, G_OPTION_ARG_CALLBACK, redirect_group,
         "The list that the last --rcpt came from", "ADDR"},
        {"forwarded", 0, 0, G_OPTION_ARG_CALLBACK, redirect_group,
         "The address that forwarded to the last --rcpt", "ADDR"},
        {"format", 0, 0, G_OPTION_ARG_CALLBACK, set_format,
         "The original as msg (the default), rfc822 or both", "FORMAT"},
        {"to", 0, 0, G_OPTION_ARG_STRING, &record->to,
         "The journal's address, for mail that has no To", "ADDR"},
        {"label", 0, 0, G_OPTION_ARG_STRING, &record->label, "The Label line", "TEXT"},
        {"received", 0, 0, G_OPTION_ARG_STRING, &received, "ISO 8601 or Unix time (default: now)",
         "TIME"},
        {"local", 0, 0, G_OPTION_ARG_NONE, &is_local,
         "The sender is ours: unnamed recipients are Bcc", NULL},
        {"login", 0, 0, G_OPTION_ARG_STRING, &envelope->login, "The SASL login; implies --local",
         "NAME"},
        {"queue-id", 0, 0, G_OPTION_ARG_STRING, &envelope->queue_id, "The MTA's queue id", "ID"},
        {"client", 0, 0, G_OPTION_ARG_STRING, &envelope->client_address,
         "The SMTP client's address", "IP"},
        {"host", 0, 0, G_OPTION_ARG_STRING, &envelope->host, "The host that received the mail",
         "NAME"},
        OUTPUT_OPTION(target),
        {G_OPTION_REMAINING, 0, 0, G_OPTION_ARG_CALLBACK, take_operand, NULL, NULL},
        {0}};
    const Usage usage = {.operands = "--from ADDR --rcpt ADDR... [FILE]",
                         .summary =
                             "Write the journal record of a mail, as Exchange would (MS-XJRNL).",
                         .tables = {{options, request}, {cli_quiet_option, NULL}}};

    options_parse(&usage, argc, argv);
    envelope->received = received != NULL ? parse_time(received) : time(NULL);
    envelope->sender_is_local = is_local || envelope->login != NULL;
    if (envelope->sender == NULL)
        options_fail("--from is missing; for a bounce, give --from '<>'");
    if (envelope->recipients->len == 0)
        options_fail("--rcpt is missing");
    replace(&envelope->sender, bare_address(envelope->sender));
    if (record->to != NULL)
        replace(&record->to, bare_address(record->to));
}

static int write_record(const Request *request, const char *target)
{
    g_auto(Input) input = {0};
    g_autoptr(GError) error = NULL;
    int status = input_read(&input, request->source);

    if (status == EX_OK)
        status = input_require_message(&input);
    if (status != EX_OK)
        return status;
    if (g_bytes_get_size(input.bytes) == 0)
        return terminal_fail(EX_DATAERR, "%s: is empty", input.name);
    if (mailscribe_detect(input.bytes) != MAILSCRIBE_FORMAT_MIME)
        return terminal_fail(EX_DATAERR, "%s: is not mail; run 'mailscribe convert' on it first",
                             input.name);
    g_autoptr(MailscribeOutput) record = journal_write(input.file, input.bytes, request->envelope,
                                                       request->record, input.warnings, &error);

    status = input_report(&input, error);
    return record != NULL ? output_save(target, &input, record) : status;
}

int cli_journal(int argc, char **argv)
{
    g_autoptr(MailscribeEnvelope) envelope = mailscribe_envelope_new();
    g_autoptr(MailscribeRecordOptions) record = mailscribe_record_options_new();
    g_autofree char *target = NULL;
    Request request = {.envelope = envelope, .record = record};

    parse_request(&request, &target, argc, argv);
    return write_record(&request, target);
}

/* For a record that an mbox has changed by quoting. NULL if no reading of it is sound either. */
static MailscribeOutput *recover_from_mbox(const Input *input)
{
    g_autoptr(GPtrArray) readings = mbox_read_message(input->bytes);
    MailscribeOutput *mail = NULL;

    if (readings->pdata[0] == input->bytes)
        return NULL;
    for (guint i = 0; mail == NULL && i < readings->len; i++)
        mail = mailscribe_original(readings->pdata[i], NULL, NULL);
    return mail;
}

static int recover(const char *source, const char *target)
{
    g_auto(Input) input = {0};
    g_autoptr(GError) error = NULL;
    int status = input_read(&input, source);

    if (status != EX_OK)
        return status;
    g_autoptr(MailscribeOutput) mail = mailscribe_original(input.bytes, input.warnings, &error);

    if (mail == NULL)
        mail = recover_from_mbox(&input);
    status = input_report(&input, mail == NULL ? error : NULL);
    return mail != NULL ? output_save(target, &input, mail) : status;
}

int cli_original(int argc, char **argv)
{
    g_autofree char *target = NULL;
    const GOptionEntry options[] = {OUTPUT_OPTION(&target), {0}};
    const Usage usage = {
        .operands = "[FILE]",
        .summary = "Print the mail inside a journal record, or inside a .msg that mailscribe made\n"
                   "from mail, byte for byte as it was received.",
        .tables = {{options, NULL}, {cli_quiet_option, NULL}}};

    argc = options_parse(&usage, argc, argv);
    return recover(cli_one_operand(argc, argv), target);
}
