/* The checks of doctor for sendmail.cf. Their fixes are lines for sendmail.mc. */
#include "setup/doctor.h"

#include "address/network.h"
#include "util/text.h"
#include "util/textfile.h"

#include <string.h>

#define OUR_TIMEOUTS "T=C:1m;S:2m;R:2m;E:10m"
#define REBUILD "; then rebuild sendmail.cf and restart Sendmail"

/* Sendmail's own, for a filter without T=. */
enum {
    DEFAULT_READ_SECONDS = 10,
    WANTED_READ_SECONDS = 60,
};

typedef struct {
    Doctor *doctor;
    GStrv lines;
    OurSocket us;
    char *our_line; /* the fix for a filter that is missing or wrong */
} SendmailCf;

/* The value in a line like "O Name=value", borrowed from it, or NULL for any other line. */
static const char *option_in(const char *line, const char *name)
{
    if (!g_str_has_prefix(line, "O ") || !text_has_prefix(line + 2, name))
        return NULL;

    const char *rest = line + 2 + strlen(name);

    rest += strspn(rest, " \t");
    return *rest == '=' ? rest + 1 + strspn(rest + 1, " \t") : NULL;
}

/* Borrowed; "" if it is not set. */
static const char *option(const SendmailCf *cf, const char *name)
{
    const char *value = "";

    for (char **line = cf->lines; *line != NULL; line++)
        if (option_in(*line, name) != NULL)
            value = option_in(*line, name);
    return value;
}

/*
 * The value of the "Name=value" in `fields` whose name starts with `letter`, which is all that
 * Sendmail looks at, or NULL. The caller frees it.
 */
static char *field(const char *fields, char letter)
{
    g_auto(GStrv) items = textfile_split(fields, ",");

    for (char **item = items; *item != NULL; item++)
        if (**item == letter && strchr(*item, '=') != NULL)
            return g_strstrip(g_strdup(strchr(*item, '=') + 1));
    return NULL;
}

/* The fields of the line "Xname, S=socket, ...", borrowed; "" if there is none. */
static const char *filter_fields(const SendmailCf *cf, const char *name)
{
    size_t length = strlen(name);

    for (char **line = cf->lines; *line != NULL; line++)
        if (**line == 'X' && strcspn(*line + 1, ", \t") == length &&
            strncmp(*line + 1, name, length) == 0)
            return *line + 1 + length;
    return "";
}

static guint64 read_timeout(const char *timeouts)
{
    const char *read = timeouts != NULL ? strstr(timeouts, "R:") : NULL;
    char *unit;

    if (read == NULL)
        return DEFAULT_READ_SECONDS;

    guint64 number = g_ascii_strtoull(read + strlen("R:"), &unit, 10);

    return *unit == 's' || *unit == ';' || *unit == '\0' ? number : number * 60;
}

static void check_our_filter(const SendmailCf *cf, const char *fields, const char *socket)
{
    g_autofree char *flags = field(fields, 'F');
    g_autofree char *timeouts = field(fields, 'T');
    const char *path = milter_entry_unix_path(socket);

    if (path != NULL && !milter_entry_leads_to_us(&cf->us, path, false))
        doctor_say(cf->doctor, SEVERITY_PROBLEM, cf->our_line,
                   "Sendmail looks for us at %s, but our socket is %s.", socket, cf->us.socket);
    if (flags != NULL && strchr(flags, 'R') != NULL)
        doctor_say(cf->doctor, SEVERITY_PROBLEM, cf->our_line,
                   "While we are down, Sendmail rejects mail for good (F=R).");
    else if (flags != NULL && strpbrk(flags, "T4") != NULL)
        doctor_say(cf->doctor, SEVERITY_OK, NULL, "While we are down, Sendmail makes mail wait.");
    else
        doctor_say(cf->doctor, SEVERITY_PROBLEM, cf->our_line,
                   "Sendmail fails open (no F=T): while we are down, mail is not journaled, and a "
                   "message that we were rewriting can be damaged.");
    if (read_timeout(timeouts) < WANTED_READ_SECONDS)
        doctor_say(cf->doctor, SEVERITY_WARNING, cf->our_line,
                   "Sendmail waits less than a minute for our replies, and would defer large mail "
                   "on a busy machine.");
}

static void check_filters(const SendmailCf *cf, const char *mail, const char *list,
                          Direction direction)
{
    g_auto(GStrv) names = textfile_split(list, ",; \t");
    g_autoptr(GArray) others = milter_order_new();
    bool found = false;

    for (char **name = names; *name != NULL; name++) {
        const char *fields = filter_fields(cf, *name);
        g_autofree char *written = field(fields, 'S');
        g_autofree char *socket = milter_entry_socket(written != NULL ? written : "");

        if (written != NULL && milter_entry_means_us(&cf->us, written)) {
            check_our_filter(cf, fields, socket);
            found = true;
        } else {
            milter_order_add(others, *name, socket, !found);
        }
    }
    if (!found) {
        doctor_say(cf->doctor, SEVERITY_PROBLEM, cf->our_line,
                   "%s bypasses us: it is neither journaled nor converted.", mail);
        return;
    }
    doctor_say(cf->doctor, SEVERITY_OK, NULL, "%s comes to us.", mail);
    doctor_check_order(cf->doctor, mail, others, direction,
                       "give each DAEMON_OPTIONS its own InputMailFilters=a;b, with us last on "
                       "the public port and before the signer on the submission port" REBUILD);
}

static void check_port(const SendmailCf *cf, const char *fields)
{
    g_autofree char *name = field(fields, 'N');
    g_autofree char *port = field(fields, 'P');
    g_autofree char *modifiers = field(fields, 'M');
    g_autofree char *own_filters = field(fields, 'I');
    g_autofree char *mail =
        g_strdup_printf("Mail to Sendmail's %s on port %s", name != NULL ? name : "MTA",
                        port != NULL ? port : "25");
    /* The modifier "a" requires a login. */
    bool outgoing = (port != NULL && g_strv_contains(submission_ports, port)) ||
                    (modifiers != NULL && strchr(modifiers, 'a') != NULL);

    check_filters(cf, mail, own_filters != NULL ? own_filters : option(cf, "InputMailFilters"),
                  outgoing ? DIRECTION_OUTGOING : DIRECTION_INCOMING);
}

static void check_ports(const SendmailCf *cf)
{
    bool any = false;

    for (char **line = cf->lines; *line != NULL; line++) {
        const char *fields = option_in(*line, "DaemonPortOptions");

        if (fields != NULL)
            check_port(cf, fields);
        any |= fields != NULL;
    }
    if (!any)
        check_port(cf, "");
}

/* Sendmail shows us the result of that table, as an address that the client did not give. */
static void check_virtusertable(const SendmailCf *cf)
{
    for (char **line = cf->lines; *line != NULL; line++)
        if (g_str_has_prefix(*line, "Kvirtuser") && cf->doctor->config->virtuals == NULL)
            doctor_say(cf->doctor, SEVERITY_WARNING,
                       "name its source file as virtual under [expansion]",
                       "We do not read virtusertable: mail that it redirects matches every rule.");
}

void doctor_check_sendmail(Doctor *doctor, const char *path)
{
    g_autoptr(GError) error = NULL;
    g_auto(GStrv) lines = textfile_read_lines(path, &error);
    g_autofree char *our_line = g_strdup_printf(
        "in sendmail.mc, name us with INPUT_MAIL_FILTER(`mailscribe', `S=%s, F=T, " OUR_TIMEOUTS
        "') and in any InputMailFilters" REBUILD,
        doctor->config->socket);
    const SendmailCf cf = {doctor, lines, {"/", doctor->config->socket}, our_line};

    if (lines == NULL) {
        doctor_say(doctor, SEVERITY_PROBLEM, "name sendmail.cf with --sendmail-config",
                   "Sendmail's configuration cannot be read: %s", error->message);
        return;
    }
    check_ports(&cf);
    if (doctor->config->rules->len == 0)
        return;
    check_virtusertable(&cf);
    doctor_say(doctor, SEVERITY_NOTE, NULL,
               "Sendmail shows no milter its own bounces, so they are not journaled.");
}
