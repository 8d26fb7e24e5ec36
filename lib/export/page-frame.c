/* The index of an export, and what a page says above its mail. See page.h. */
#include <string.h>

#include "export/page.h"
#include "html/html.h"
#include "util/checksum.h"
#include "util/utc.h"

enum {
    /* A browser lays out only the tables that are in sight. */
    ROWS_PER_TABLE = 100,
    /* More scroll within their cell. */
    MAX_LINES_IN_CELL = 8
};

#define POLICY "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"

#define COMMON_STYLE                                                                               \
    "body{margin:0 auto;padding:1rem 1.5rem;background:#fff;color:#000}"                           \
    "nav,header,footer,h2,main,body>p,aside>p{font:14px/1.45 system-ui,sans-serif;color:#1c2128}"  \
    ":is(nav,header,main) a{color:#0b57b0}"                                                        \
    ":is(header,main) small{color:#57606a;font-size:12px}"                                         \
    ":is(header,main) mark{background:#ffe58a;font-weight:600}"                                    \
    ":is(header,main) strong{color:#b3121c}"                                                       \
    ":is(header,main) table{border-collapse:collapse;width:100%;table-layout:fixed}"               \
    ":is(header,main) :is(th,td){text-align:left;vertical-align:top;overflow-wrap:anywhere}"       \
    "header h1{font-size:21px;line-height:1.25;margin:0 0 .5rem;overflow-wrap:anywhere}"           \
    "header summary{color:#57606a;cursor:pointer;font-size:12px}"                                  \
    "header pre{white-space:pre-wrap;overflow-wrap:anywhere;font-size:12px}"                       \
    "@page{margin:16mm 14mm}"                                                                      \
    "@media print{body{padding:0}*{print-color-adjust:exact;-webkit-print-color-adjust:exact}"     \
    "details:not([open]),input{display:none}}"

/* A mail's own rules hold within its section, which lies below the headers. */
static const char page_style[] = COMMON_STYLE
    "body{max-width:60rem}"
    "nav,header{position:relative;z-index:1;background:#fff}"
    "nav{display:flex;gap:1.2rem;padding-bottom:.6rem}nav b{margin-right:auto}"
    "header{padding:.9rem 0 .6rem;border-bottom:1px solid #d0d7de}"
    "nav+header{background:#f3f5f7;border:1px solid #d0d7de;padding:.6rem .8rem;font-size:13px}"
    "header th{width:7.5rem;color:#57606a;font-weight:400}"
    "header ul{list-style:none;margin:0;padding:0}header li{display:inline;margin-right:1em}"
    "section{isolation:isolate;display:flow-root;margin:1rem 0;overflow-wrap:break-word}"
    "section pre{white-space:pre-wrap!important}"
    "section>pre{font:14px/1.45 ui-monospace,monospace;margin:0}"
    ":where(section a[title]){color:#0b57b0;text-decoration:underline}"
    "section div{min-height:fit-content!important}"
    "section img,aside>img{max-width:100%;object-fit:contain}"
    "section img:not([src]){display:inline-block;overflow:hidden;font:11px sans-serif;"
    "outline:1px dashed #afb8c1}"
    "aside{clear:both;margin:1.5rem 0;padding-left:1rem;border-left:3px solid #d0d7de}"
    "aside>h2{margin:0 0 .3rem;color:#57606a;break-after:avoid}"
    "@media print{nav a{display:none}aside>img{max-height:90vh}"
    "section :is(table,td,th,div,p){max-width:100%!important;min-width:0!important}"
    "section :is(td,th,nobr,div,p,span){text-wrap-mode:wrap!important}"
    "section table:has(>*>tr>:nth-child(12)){overflow-wrap:anywhere}}";

static const char index_style[] = COMMON_STYLE
    "body{max-width:100rem}header p{margin:.2rem 0}"
    "input{font:inherit;margin:.7rem .7rem .7rem 0;padding:.35rem .5rem;width:24rem;max-width:90%}"
    "main div{content-visibility:auto;contain-intrinsic-height:7000px}"
    "main>table{position:sticky;top:0;z-index:1;background:#f3f5f7}"
    "main :is(th,td){padding:.4rem .5rem;border-bottom:1px solid #d0d7de}"
    "main tr>:nth-child(1){width:4em}main tr>:nth-child(2){width:6.2em}"
    "main tr>:nth-child(3){width:25%}main tr>:nth-child(5){width:17%}"
    "main tr{break-inside:avoid}main td>a{font-weight:600;text-decoration:none}"
    "main ul{list-style:none;margin:0;padding:0;font-size:13px}"
    "@media screen{main ul.long{max-height:11em;overflow:auto}}"
    "@media print{main{font-size:11px}main :is(ul,small){font-size:10px}"
    "main div{content-visibility:visible}"
    "main>table{position:static}}";

/* The only script of an export. Without it the index lacks nothing but its filter. */
static const char index_script[] =
    "const input=document.querySelector('input');let timer;"
    "function filter(){"
    "const words=input.value.toLowerCase().split(/\\s+/).filter(Boolean);let all=0,shown=0;"
    "for(const part of document.querySelectorAll('main>div')){let count=0;"
    "for(const row of part.firstChild.rows){const text=row.textContent.toLowerCase();"
    "row.hidden=!words.every(word=>text.includes(word));count+=!row.hidden;all++}"
    "part.hidden=!count;part.style.containIntrinsicHeight=count*70+'px';shown+=count}"
    "document.querySelector('output').value=words.length?shown+' of '+all+' rows':''}"
    "input.hidden=false;input.oninput=()=>{clearTimeout(timer);timer=setTimeout(filter,150)};";

static void append_head(GString *html, const char *policy, const char *title, const char *style)
{
    g_string_append_printf(html,
                           "<!DOCTYPE html>\n<meta charset=\"utf-8\">\n"
                           "<meta http-equiv=\"Content-Security-Policy\" content=\"%s\">\n"
                           "<meta name=\"viewport\" content=\"width=device-width\">\n"
                           "<title>%s</title>\n<style>%s</style>\n",
                           policy, title, style);
}

void page_append_start(GString *html, guint number, guint count)
{
    g_autofree char *title = g_strdup_printf("Mail %06u", number);

    append_head(html, POLICY "; img-src 'self' file: data:", title, page_style);
    g_string_append_printf(html, "<nav><b>Mail %u of %u</b>", number, count);
    if (number > 1)
        g_string_append_printf(html, "<a href=\"../%06u/" PAGE_NAME "\">Previous</a>", number - 1);
    if (number < count)
        g_string_append_printf(html, "<a href=\"../%06u/" PAGE_NAME "\">Next</a>", number + 1);
    g_string_append(html, "<a href=\"../" PAGE_INDEX_NAME "\">Index</a></nav>\n");
}

static void append_recipient(GString *html, const MailscribeRecipientLine *line)
{
    page_append_text(g_string_append(html, "<bdi>"), line->address);
    g_string_append(html, "</bdi>");
    if (line->original == NULL)
        return;
    g_string_append_printf(html, " <small>%s <bdi>",
                           text_equal(line->redirection, "Forwarded") ? "forwarded by" : "via");
    page_append_text(html, line->original);
    g_string_append(html, "</bdi></small>");
}

static void append_hit(GString *html, const Hit *hit)
{
    g_string_append(html, "<small><bdi>");
    page_append_text(html, hit->path != NULL ? hit->path : match_field_name(hit->field));
    page_append_text(g_string_append(html, "</bdi>:</small> <bdi>"), hit->excerpt.before);
    page_append_text(g_string_append(html, "<mark>"), hit->excerpt.words);
    page_append_text(g_string_append(html, "</mark>"), hit->excerpt.after);
    g_string_append(html, "</bdi>");
}

static void append_gap(GString *html, const Gap *gap)
{
    page_append_text(g_string_append(html, "<bdi>"), gap->path != NULL ? gap->path : "the mail");
    g_string_append_printf(html, "</bdi> (%s)", match_cause_name(gap->cause));
}

static void append_names(GString *html, const char *label, char **names)
{
    g_autofree char *text = names != NULL ? g_strjoinv("; ", names) : NULL;

    page_append_field(html, label, text);
}

static void append_recipients(GString *html, const MailscribeMatch *match, const char *type)
{
    bool is_first = true;

    for (guint i = 0; i < match->recipients->len; i++) {
        const MailscribeRecipientLine *line = match->recipients->pdata[i];

        if (strcmp(line->type, type) != 0)
            continue;
        if (is_first)
            g_string_append_printf(html, "<tr><th>%s<td>", type);
        append_recipient(g_string_append(html, is_first ? "" : "; "), line);
        is_first = false;
    }
}

/* Borrowed; NULL if the envelope was recorded as the mail passed. */
static const char *envelope_origin(const Finding *finding)
{
    static const char *const origins[][2] = {
        {"journal-report", "As an earlier journal report states it; nothing proves who wrote that"},
        {"delivery-headers", "Taken from delivery headers; there may have been more recipients"},
        {"partly-inferred", "Partly inferred; the time may be off, and recipients may be missing"},
        {"inferred", "Inferred from headers; the time may be off, and recipients may be missing"}};
    const char *source = finding->match->envelope_source;

    if (finding->kind == MESSAGE_MAIL)
        source = "inferred";
    for (size_t i = 0; i < G_N_ELEMENTS(origins); i++) {
        if (text_equal(source, origins[i][0]))
            return origins[i][1];
    }
    return source;
}

void page_append_envelope(GString *html, const PageRecord *record)
{
    static const char *const types[] = {"To", "Cc", "Bcc", "Recipient"};
    const Finding *finding = record->finding;
    const MailscribeMatch *match = finding->match;
    g_autofree char *received = period_format_time_in(record->zone, match->received);
    g_autofree char *imported = period_format_time_in(record->zone, match->imported);

    g_string_append(html, "<header><table>\n");
    page_append_field(html, "Received", received != NULL ? received : "unknown");
    page_append_field(html, "Sender", match->sender);
    page_append_field(html, "On behalf of", match->on_behalf_of);
    page_append_field(html, "Login", match->login);
    append_names(html, "Also from", match->sender_names);
    for (size_t i = 0; i < G_N_ELEMENTS(types); i++)
        append_recipients(html, match, types[i]);
    append_names(html, "Via", match->recipient_names);
    page_append_field(html, "Label", match->label);
    page_append_field(html, "Imported", imported);
    page_append_field(html, "Envelope", envelope_origin(finding));
    page_append_field(html, "Source", record->source);
    g_string_append(html, record->is_suspect ? "<tr><th>Signature<td><strong>"
                                             : "<tr><th>Signature<td><span>");
    page_append_text(html, record->verdict);
    g_string_append(html, record->is_suspect ? "</strong>\n" : "</span>\n");
    for (guint i = 0; i < finding->hits->len; i++)
        append_hit(g_string_append(html, i == 0 ? "<tr><th>Found<td>" : "<br>"),
                   &g_array_index(finding->hits, Hit, i));
    for (guint i = 0; i < finding->gaps->len; i++)
        append_gap(g_string_append(html, i == 0 ? "<tr><th>Not searched<td>" : "; "),
                   &g_array_index(finding->gaps, Gap, i));
    g_string_append(html, "</table></header>\n");
}

void page_index_start(GString *html, const char *summary, const char *report)
{
    uint8_t digest[SHA256_SIZE];

    checksum_sha256(index_script, strlen(index_script), digest);
    g_autofree char *hash = g_base64_encode(digest, sizeof digest);
    g_autofree char *policy = g_strdup_printf(POLICY "; script-src 'sha256-%s'", hash);
    g_auto(GStrv) lines = g_strsplit(summary, "\n", -1);

    append_head(html, policy, "Exported mail", index_style);
    g_string_append(html, "<header><h1>Exported mail</h1>\n");
    for (char **line = lines; *line != NULL; line++)
        html_append_escaped(g_string_append(html, "<p>"), *line);
    html_append_escaped(g_string_append(html, "<details><summary>The report</summary><pre>"),
                        report);
    g_string_append(html, "</pre></details>\n"
                          "<input type=\"search\" placeholder=\"Filter by what this list shows\" "
                          "aria-label=\"Filter\" hidden><output></output></header>\n"
                          "<main><table><tr><th>No.<th>Received<th>People<th>Subject and hits"
                          "<th>Attachments\n");
}

static void open_list(GString *html, guint lines)
{
    g_string_append(html, lines > MAX_LINES_IN_CELL ? "<td><ul class=\"long\">" : "<td><ul>");
}

static void append_people(GString *html, const MailscribeMatch *match)
{
    open_list(html, match->recipients->len + 1);
    page_append_text(g_string_append(html, "<li><small>From</small> <bdi>"), match->sender);
    if (match->on_behalf_of != NULL)
        page_append_text(g_string_append(html, "</bdi> <small>for</small> <bdi>"),
                         match->on_behalf_of);
    g_string_append(html, "</bdi>");
    for (guint i = 0; i < match->recipients->len; i++) {
        const MailscribeRecipientLine *line = match->recipients->pdata[i];

        page_append_text(g_string_append(html, "\n<li><small>"), line->type);
        append_recipient(g_string_append(html, "</small> "), line);
    }
    g_string_append(html, "</ul>\n");
}

/* The subject is a link, whose target page_index_row puts in place of this. Text cannot hold it. */
#define LINK_MARK "<a>"

char *page_index_cells(const PageRecord *record)
{
    const Finding *finding = record->finding;
    const MailscribeMatch *match = finding->match;
    g_autofree char *received = period_format_time_in(record->zone, match->received);
    g_autofree char *subject =
        text_one_line(text_is_blank(match->subject) ? "(no subject)" : match->subject);
    GString *html = g_string_new("<td>");

    if (received != NULL)
        g_string_append_printf(html, "%.*s <small>%s</small>\n", (int)strcspn(received, "T"),
                               received, strchr(received, 'T') + 1);
    if (match->imported != 0)
        g_string_append(html, "<br><small>imported</small>\n");
    append_people(html, match);
    page_append_text(g_string_append(html, "<td>" LINK_MARK "<bdi>"), subject);
    g_string_append(html, "</bdi></a><ul>");
    if (record->is_suspect) {
        page_append_text(g_string_append(html, "\n<li><strong>"), record->verdict);
        g_string_append(html, "</strong>");
    }
    for (guint i = 0; i < finding->hits->len; i++)
        append_hit(g_string_append(html, "\n<li>"), &g_array_index(finding->hits, Hit, i));
    for (guint i = 0; i < finding->gaps->len; i++)
        append_gap(g_string_append(html, "\n<li><small>not searched:</small> "),
                   &g_array_index(finding->gaps, Gap, i));
    open_list(g_string_append(html, "</ul>\n"), finding->files->len);
    for (guint i = 0; i < finding->files->len; i++)
        page_append_text(g_string_append(html, "\n<li>"), finding->files->pdata[i]);
    return g_string_free(g_string_append(html, "</ul>\n"), FALSE);
}

void page_index_row(GString *html, guint number, const char *cells)
{
    const char *link = strstr(cells, LINK_MARK);

    if (number % ROWS_PER_TABLE == 1)
        g_string_append(html, number > 1 ? "</table></div><div><table>" : "</table><div><table>");
    g_string_append_printf(html, "<tr><td>%u\n%.*s<a href=\"%06u/" PAGE_NAME "\">%s", number,
                           (int)(link - cells), cells, number, link + strlen(LINK_MARK));
}

void page_index_end(GString *html)
{
    g_string_append_printf(html, "</table></main>\n<script>%s</script>\n", index_script);
}
