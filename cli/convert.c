/* mailscribe convert: one message to any format, or a whole archive to plain MIME. */
#include <string.h>

#include "export/blocked.h"
#include "maildir.h"
#include "mbox.h"

enum {
    OPTION_KEEP_TNEF = OPTION_FIRST_LONG,
    OPTION_BLOCK,
    OPTION_SKIP_DKIM_SIGNED,
    OPTION_PASS_THROUGH
};

typedef struct {
    const char *source;
    const char *target;
    MailscribeFormat format;
    bool has_format; /* from --to */
    bool pass_through;
    const char *block; /* the list of --block, or NULL */
    Conversion conversion;
} Request;

static void parse_request(Request *request, MailscribeConvertOptions *settings, int argc,
                          char **argv)
{
    static const char *const formats[] = {[MAILSCRIBE_FORMAT_MIME] = "mime",
                                          [MAILSCRIBE_FORMAT_TNEF] = "tnef",
                                          [MAILSCRIBE_FORMAT_MSG] = "msg",
                                          NULL};
    static const struct option options[] = {
        {"to", required_argument, NULL, 't'},
        JOBS_OPTION,
        {"keep-tnef", no_argument, NULL, OPTION_KEEP_TNEF},
        {"block", optional_argument, NULL, OPTION_BLOCK},
        {"skip-dkim-signed", no_argument, NULL, OPTION_SKIP_DKIM_SIGNED},
        {"pass-through", no_argument, NULL, OPTION_PASS_THROUGH},
        OUTPUT_OPTION,
        COMMON_OPTIONS};
    const Command *command = &convert_command;
    int option;

    while ((option = cli_next_option(command, argc, argv, "t:j:o:", options)) != OPTION_END) {
        request->has_format = request->has_format || option == 't';
        if (option == 't')
            request->format = (MailscribeFormat)cli_choose(command, "--to", optarg, formats);
        else if (option == 'j')
            request->conversion.parallel.jobs = cli_parse_jobs(command, optarg);
        else if (option == 'o')
            request->target = optarg;
        else if (option == OPTION_KEEP_TNEF)
            settings->keep_tnef = true;
        else if (option == OPTION_BLOCK)
            request->block = optarg != NULL ? optarg : "default";
        else if (option == OPTION_SKIP_DKIM_SIGNED)
            settings->skip_dkim_signed = true;
        else if (option == OPTION_PASS_THROUGH)
            request->pass_through = true;
        else
            cli_take_operand(command, &request->source, optarg);
    }
}

static int convert_message(const Request *request, Input *input, const Output *output)
{
    g_autoptr(GError) error = NULL;

    if (output->is_terminal && request->format != MAILSCRIBE_FORMAT_MIME)
        return cli_fail(EX_USAGE, "binary output is not written to a terminal; use -o FILE");
    /* A .msg stores the file's exact bytes, so it gets the input as it was read. */
    GBytes *source = request->format == MAILSCRIBE_FORMAT_MSG ? input->file : input->bytes;
    g_autoptr(MailscribeOutput) converted = mailscribe_convert(
        source, request->format, request->conversion.options, input->warnings, &error);
    const int status = input_report(input, error);

    if (converted != NULL && input->file != input->bytes && output_equals(converted, input->bytes))
        return output_write_bytes(output, input->file);
    if (converted != NULL)
        return output_write(output, converted);
    if (request->pass_through && request->format == MAILSCRIBE_FORMAT_MIME &&
        mailscribe_detect(input->bytes) == MAILSCRIBE_FORMAT_MIME)
        return output_write_bytes(output, input->file);
    return status;
}

static int refuse_archive_format(const char *name)
{
    return cli_fail(EX_USAGE, "%s: holds many messages, so it converts only --to mime", name);
}

static int convert_file(Request *request)
{
    g_auto(Input) input = {0};
    Output output;
    int status = input_read(&input, request->source);

    if (status == EX_OK && !(request->pass_through && request->format == MAILSCRIBE_FORMAT_MIME))
        status = input_require_message(&input);
    if (status != EX_OK)
        return status;
    g_autoptr(GPtrArray) messages = mbox_split(&input);

    if (messages->len > 1 && request->format != MAILSCRIBE_FORMAT_MIME)
        return refuse_archive_format(input.name);
    status = output_open(&output, request->target, &input);
    if (status != EX_OK)
        return status;
    if (messages->len == 1)
        return output_finish(&output, convert_message(request, &input, &output));
    status = output_finish(&output, mbox_convert(&request->conversion, &input, messages, &output));
    return status != EX_OK ? status : conversion_summarize(&request->conversion);
}

static int convert_folder(Request *request)
{
    if (request->format != MAILSCRIBE_FORMAT_MIME)
        return refuse_archive_format(request->source);
    if (request->target == NULL || strcmp(request->target, "-") == 0)
        return cli_fail(EX_USAGE, "%s: is a folder; name a new one for the copy with -o",
                        request->source);
    const int status = maildir_convert(&request->conversion, request->source, request->target);

    return status != EX_OK ? status : conversion_summarize(&request->conversion);
}

/* The format that the output's extension implies, as .msg does. `path` may be NULL. */
static MailscribeFormat format_by_name(const char *path)
{
    g_autofree char *name = g_ascii_strdown(path != NULL ? path : "", -1);

    if (g_str_has_suffix(name, ".msg"))
        return MAILSCRIBE_FORMAT_MSG;
    if (g_str_has_suffix(name, ".tnef") || g_str_has_suffix(name, "winmail.dat"))
        return MAILSCRIBE_FORMAT_TNEF;
    return MAILSCRIBE_FORMAT_MIME;
}

/* The items of a list, which commas or spaces separate. The caller owns the result. */
static GStrv split_list(const char *list)
{
    g_autoptr(GStrvBuilder) items = g_strv_builder_new();
    g_auto(GStrv) words = g_strsplit_set(list, ", \t", -1);

    for (char **word = words; *word != NULL; word++) {
        if (**word != '\0')
            g_strv_builder_add(items, *word);
    }
    return g_strv_builder_end(items);
}

static int run(int argc, char **argv)
{
    g_autofree MailscribeConvertOptions *settings = mailscribe_convert_options_new();
    Request request = {.conversion = {.options = settings, .parallel = {.progress = cli_progress}}};

    parse_request(&request, settings, argc, argv);
    g_auto(GStrv) types = request.block != NULL ? split_list(request.block) : NULL;
    g_autoptr(GError) error = NULL;

    settings->blocked_types = (const char *const *)types;
    g_autoptr(Blocklist) blocklist = blocklist_new(settings->blocked_types, &error);

    if (blocklist == NULL)
        return cli_fail(EX_USAGE, "--block: %s", error->message);
    if (request.source != NULL && g_file_test(request.source, G_FILE_TEST_IS_DIR))
        return convert_folder(&request);
    if (!request.has_format)
        request.format = format_by_name(request.target);
    if (types != NULL && request.format != MAILSCRIBE_FORMAT_MIME)
        return cli_fail(EX_USAGE, "--block works only with --to mime");
    return convert_file(&request);
}

const Command convert_command = {
    .name = "convert",
    .summary = "turn winmail.dat into plain MIME, or one format into another",
    .help = "Usage: mailscribe convert [OPTION]... [FILE]\n"
            "       mailscribe convert [OPTION]... -o NEW_FOLDER MAILDIR\n"
            "Convert a mail, a winmail.dat, a .msg, an mbox or a Maildir.\n"
            "Mail without TNEF is copied byte for byte.\n\n"
            "  -t, --to=FORMAT         mime, msg or tnef (default: by OUT's name, else "
            "mime)\n" OUTPUT_HELP
            "      --keep-tnef         leave winmail.dat beside what came out of it\n"
            "      --block[=LIST]      leave programs and scripts inside winmail.dat;\n"
            "                          LIST changes the types, as in default,docm,-py\n"
            "      --skip-dkim-signed  leave mail that has a DKIM signature as it is\n"
            "      --pass-through      copy mail that is past a limit, rather than refuse "
            "it\n" JOBS_HELP COMMON_HELP,
    .run = run,
};
