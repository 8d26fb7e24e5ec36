/* mailscribe convert: one message to any format, or a whole archive to plain MIME. */
#include <string.h>

#include "convert.h"
#include "export/blocked.h"

typedef struct {
    const char *source;
    char *target;
    MailscribeFormat format;
    bool has_format; /* from --to */
    gboolean pass_through;
    const char *block; /* the list of --block, or NULL */
    Conversion conversion;
} Request;

static gboolean set_format(const char *option, const char *value, void *context,
                           G_GNUC_UNUSED GError **error)
{
    static const char *const formats[] = {[MAILSCRIBE_FORMAT_MIME] = "mime",
                                          [MAILSCRIBE_FORMAT_TNEF] = "tnef",
                                          [MAILSCRIBE_FORMAT_MSG] = "msg",
                                          NULL};
    Request *request = context;

    request->format = (MailscribeFormat)options_choose(option, value, formats);
    request->has_format = true;
    return TRUE;
}

static gboolean set_block(G_GNUC_UNUSED const char *option, const char *value, void *context,
                          G_GNUC_UNUSED GError **error)
{
    Request *request = context;

    request->block = value != NULL ? value : "default";
    return TRUE;
}

static void parse_request(Request *request, MailscribeConvertOptions *settings, int argc,
                          char **argv)
{
    gboolean keep_tnef = FALSE;
    gboolean skip_dkim_signed = FALSE;
    const GOptionEntry options[] = {
        {"to", 't', 0, G_OPTION_ARG_CALLBACK, set_format,
         "mime, msg or tnef (default: by OUT's name, else mime)", "FORMAT"},
        OUTPUT_OPTION(&request->target),
        {"keep-tnef", 0, 0, G_OPTION_ARG_NONE, &keep_tnef,
         "Leave winmail.dat beside what came out of it", NULL},
        {"block", 0, G_OPTION_FLAG_OPTIONAL_ARG, G_OPTION_ARG_CALLBACK, set_block,
         "Leave programs and scripts inside winmail.dat", "LIST"},
        {"skip-dkim-signed", 0, 0, G_OPTION_ARG_NONE, &skip_dkim_signed,
         "Leave mail that has a DKIM signature as it is", NULL},
        {"pass-through", 0, 0, G_OPTION_ARG_NONE, &request->pass_through,
         "Copy mail that is past a limit, rather than refuse it", NULL},
        {0}};
    const Usage usage = {
        .operands = "[FILE | FOLDER]",
        .summary =
            "Convert a mail, a winmail.dat, a .msg, an mbox, or a Maildir into the new folder\n"
            "that -o names. Mail without TNEF is copied byte for byte.\n"
            "--block needs no LIST; one changes the types, as in --block=default,docm,-py.",
        .tables = {{options, request},
                   {cli_jobs_option, &request->conversion.parallel.jobs},
                   {cli_quiet_option, NULL}}};

    argc = options_parse(&usage, argc, argv);
    request->source = cli_one_operand(argc, argv);
    settings->keep_tnef = keep_tnef;
    settings->skip_dkim_signed = skip_dkim_signed;
}

static int convert_message(const Request *request, Input *input, const Output *output)
{
    g_autoptr(GError) error = NULL;

    if (output->is_terminal && request->format != MAILSCRIBE_FORMAT_MIME)
        return terminal_fail(EX_USAGE, "binary output is not written to a terminal; use -o FILE");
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

/* Returns the status of a run that reached its end. */
static int summarize(const Conversion *conversion)
{
    const size_t converted = conversion->converted;
    const size_t unchanged = conversion->unchanged;
    const size_t failed = conversion->failed;
    const size_t unread = conversion->unread;
    const size_t total = converted + unchanged + failed;

    terminal_note(
        "%zu message%s: %zu converted, %zu unchanged, %zu failed and copied; %zu with warnings",
        total, total == 1 ? "" : "s", converted, unchanged, failed, (size_t)conversion->warned);
    if (unread > 0)
        return terminal_fail(EX_NOINPUT, "the copy lacks %zu of the source's files or folders",
                             unread);
    return EX_OK;
}

static int refuse_format(const char *name)
{
    return terminal_fail(EX_USAGE, "%s: holds many messages, so it converts only --to mime", name);
}

static int convert_file(Request *request)
{
    g_auto(Input) input = {0};
    Output output;
    int status = input_open(&input, request->source);

    if (status == EX_OK && !(request->pass_through && request->format == MAILSCRIBE_FORMAT_MIME))
        status = input_require_message(&input);
    if (status != EX_OK)
        return status;
    if (input.bytes == NULL && request->format != MAILSCRIBE_FORMAT_MIME)
        return refuse_format(input.name);
    status = output_open(&output, request->target, &input);
    if (status != EX_OK)
        return status;
    if (input.bytes != NULL)
        return output_finish(&output, convert_message(request, &input, &output));
    status = convert_mbox(&request->conversion, &request->conversion.parallel, input.name,
                          input.stream, &output);
    status = output_finish(&output, status);
    return status != EX_OK ? status : summarize(&request->conversion);
}

static int convert_directory(Request *request)
{
    if (request->format != MAILSCRIBE_FORMAT_MIME)
        return refuse_format(request->source);
    if (request->target == NULL || strcmp(request->target, "-") == 0)
        return terminal_fail(EX_USAGE, "%s: is a folder; name a new one for the copy with -o",
                             request->source);
    const int status = convert_folder(&request->conversion, request->source, request->target);

    return status != EX_OK ? status : summarize(&request->conversion);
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

int cli_convert(int argc, char **argv)
{
    g_autofree MailscribeConvertOptions *settings = mailscribe_convert_options_new();
    Request request = {
        .conversion = {.options = settings, .parallel = {.progress = terminal_progress}}};

    parse_request(&request, settings, argc, argv);
    g_autofree char *target = request.target;
    g_auto(GStrv) types = request.block != NULL ? split_list(request.block) : NULL;
    g_autoptr(GError) error = NULL;

    settings->blocked_types = (const char *const *)types;
    g_autoptr(Blocklist) blocklist = export_blocklist_new(settings->blocked_types, &error);

    if (blocklist == NULL)
        return terminal_fail(EX_USAGE, "--block: %s", error->message);
    if (request.source != NULL && g_file_test(request.source, G_FILE_TEST_IS_DIR))
        return convert_directory(&request);
    if (!request.has_format)
        request.format = format_by_name(target);
    if (types != NULL && request.format != MAILSCRIBE_FORMAT_MIME)
        return terminal_fail(EX_USAGE, "--block works only with --to mime");
    return convert_file(&request);
}
