/* mailscribe journal: the record of one mail, with the envelope from the command line. */
#include <string.h>
#include <time.h>

#include "output.h"

enum {
    OPTION_FROM = OPTION_FIRST_LONG,
    OPTION_RCPT,
    OPTION_EXPANDED,
    OPTION_FORWARDED,
    OPTION_FORMAT,
    OPTION_TO,
    OPTION_LABEL,
    OPTION_RECEIVED,
    OPTION_LOGIN,
    OPTION_LOCAL,
    OPTION_QUEUE_ID,
    OPTION_CLIENT,
    OPTION_HOST
};

static const struct option options[] = {{"from", required_argument, NULL, OPTION_FROM},
                                        {"rcpt", required_argument, NULL, OPTION_RCPT},
                                        {"expanded", required_argument, NULL, OPTION_EXPANDED},
                                        {"forwarded", required_argument, NULL, OPTION_FORWARDED},
                                        {"format", required_argument, NULL, OPTION_FORMAT},
                                        {"to", required_argument, NULL, OPTION_TO},
                                        {"label", required_argument, NULL, OPTION_LABEL},
                                        {"received", required_argument, NULL, OPTION_RECEIVED},
                                        {"login", required_argument, NULL, OPTION_LOGIN},
                                        {"local", no_argument, NULL, OPTION_LOCAL},
                                        {"queue-id", required_argument, NULL, OPTION_QUEUE_ID},
                                        {"client", required_argument, NULL, OPTION_CLIENT},
                                        {"host", required_argument, NULL, OPTION_HOST},
                                        OUTPUT_OPTION,
                                        COMMON_OPTIONS};

typedef struct {
    const char *source;
    const char *target;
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

static void redirect_group(Request *request, MailscribeRedirection redirection,
                           const char *original)
{
    const GPtrArray *recipients = request->envelope->recipients;

    if (recipients->len == 0)
        cli_usage_error(&journal_command, "--expanded and --forwarded must follow a --rcpt");
    for (guint i = request->group; i < recipients->len; i++) {
        MailscribeRecipient *recipient = recipients->pdata[i];

        recipient->redirection = redirection;
        replace(&recipient->original, bare_address(original));
    }
}

static int64_t parse_time(const char *text)
{
    g_autoptr(GTimeZone) utc = g_time_zone_new_utc();
    g_autoptr(GDateTime) date = g_date_time_new_from_iso8601(text, utc);
    guint64 seconds;

    if (date != NULL)
        return g_date_time_to_unix(date);
    if (!g_ascii_string_to_unsigned(text + (*text == '@'), 10, 0, UINT32_MAX, &seconds, NULL))
        cli_usage_error(&journal_command,
                        "--received takes a time like 2024-01-15T10:30:00Z or Unix time, not '%s'",
                        text);
    return (int64_t)seconds;
}

static void apply_option(Request *request, int option, const char *value)
{
    static const char *const formats[] = {[MAILSCRIBE_RECORD_MSG] = "msg",
                                          [MAILSCRIBE_RECORD_RFC822] = "rfc822",
                                          [MAILSCRIBE_RECORD_BOTH] = "both",
                                          NULL};
    MailscribeEnvelope *envelope = request->envelope;

    switch (option) {
    case OPTION_FROM:
        replace(&envelope->sender, bare_address(value));
        break;
    case OPTION_RCPT:
        request->group = envelope->recipients->len;
        add_recipients(request, value);
        break;
    case OPTION_EXPANDED:
        redirect_group(request, MAILSCRIBE_REDIRECTION_EXPANDED, value);
        break;
    case OPTION_FORWARDED:
        redirect_group(request, MAILSCRIBE_REDIRECTION_FORWARDED, value);
        break;
    case OPTION_FORMAT:
        request->record->format =
            (MailscribeRecordFormat)cli_choose(&journal_command, "--format", value, formats);
        break;
    case OPTION_TO:
        replace(&request->record->to, bare_address(value));
        break;
    case OPTION_LABEL:
        replace(&request->record->label, g_strdup(value));
        break;
    case OPTION_RECEIVED:
        envelope->received = parse_time(value);
        break;
    case OPTION_LOGIN:
        replace(&envelope->login, g_strdup(value));
        envelope->sender_is_local = true;
        break;
    case OPTION_LOCAL:
        envelope->sender_is_local = true;
        break;
    case OPTION_QUEUE_ID:
        replace(&envelope->queue_id, g_strdup(value));
        break;
    case OPTION_CLIENT:
        replace(&envelope->client_address, g_strdup(value));
        break;
    case OPTION_HOST:
        replace(&envelope->host, g_strdup(value));
        break;
    case 'o':
        request->target = value;
        break;
    default:
        cli_take_operand(&journal_command, &request->source, value);
    }
}

/* Addresses may follow --rcpt in a row, and so may the FILE. */
static bool is_address(const char *operand)
{
    return strchr(operand, '@') != NULL && operand[0] != '/' && operand[0] != '.' &&
           !g_file_test(operand, G_FILE_TEST_EXISTS);
}

static void parse_request(Request *request, int argc, char **argv)
{
    bool in_row = false;
    int option;

    while ((option = cli_next_option(&journal_command, argc, argv, "o:", options)) != OPTION_END) {
        if (option == OPTION_OPERAND && in_row && is_address(optarg)) {
            add_recipients(request, optarg);
        } else {
            apply_option(request, option, optarg);
            in_row = option == OPTION_RCPT;
        }
    }
    if (request->envelope->sender == NULL)
        cli_usage_error(&journal_command, "--from is missing; for a bounce, give --from '<>'");
    if (request->envelope->recipients->len == 0)
        cli_usage_error(&journal_command, "--rcpt is missing");
}

static int write_record(const Request *request)
{
    g_auto(Input) input = {0};
    g_autoptr(GError) error = NULL;
    int status = input_read(&input, request->source);

    if (status != EX_OK)
        return status;
    if (g_bytes_get_size(input.bytes) == 0)
        return cli_fail(EX_DATAERR, "%s: is empty", input.name);
    if (mailscribe_detect(input.bytes) != MAILSCRIBE_FORMAT_MIME)
        return cli_fail(EX_DATAERR, "%s: is not mail; run 'mailscribe convert' on it first",
                        input.name);
    g_autoptr(MailscribeOutput) record =
        mailscribe_journal(input.file, request->envelope, request->record, input.warnings, &error);

    status = input_report(&input, error);
    return record != NULL ? output_save(request->target, &input, record) : status;
}

static int run(int argc, char **argv)
{
    g_autoptr(MailscribeEnvelope) envelope = mailscribe_envelope_new();
    g_autoptr(MailscribeRecordOptions) record = mailscribe_record_options_new();
    Request request = {.envelope = envelope, .record = record};

    envelope->received = time(NULL);
    parse_request(&request, argc, argv);
    return write_record(&request);
}

const Command journal_command = {
    .name = "journal",
    .summary = "write the journal record of a mail",
    .help = "Usage: mailscribe journal --from ADDR --rcpt ADDR... [OPTION]... [FILE]\n"
            "Write the journal record of a mail, as Exchange would (MS-XJRNL).\n\n"
            "      --from=ADDR         the envelope sender; '<>' for a bounce\n"
            "      --rcpt=ADDR...      envelope recipients; may be repeated\n"
            "      --expanded=ADDR     the list that the last --rcpt came from\n"
            "      --forwarded=ADDR    the address that forwarded to the last --rcpt\n"
            "      --format=FORMAT     the original as msg (the default), rfc822 or both\n"
            "      --to=ADDR           the journal's address, for mail that has no To\n"
            "      --label=TEXT        the Label line\n"
            "      --received=TIME     ISO 8601 or Unix time (default: now)\n"
            "      --local             the sender is ours: unnamed recipients are Bcc\n"
            "      --login=NAME        the SASL login; implies --local\n"
            "      --queue-id=ID       the MTA's queue id\n"
            "      --client=IP         the SMTP client's address\n"
            "      --host=NAME         the host that received the mail\n" OUTPUT_HELP COMMON_HELP,
    .run = run,
};
