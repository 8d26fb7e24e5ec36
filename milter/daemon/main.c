/* mailscribe-milter: the command line, and the order in which the daemon starts and stops. */
#include <fcntl.h>
#include <malloc.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sysexits.h>
#include <unistd.h>

#include "daemon/listener.h"
#include "daemon/private.h"
#include "policy/people.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/options.h"
#include "util/report.h"
#include "worker/serve.h"

enum {
    /* libmilter's threads come and go, and each would otherwise leave a heap of its own behind. */
    MALLOC_ARENAS = 4
};

static void prepare_process(void)
{
    struct rlimit files;

    /* If standard error were closed, log lines would go into the next file that we open. */
    for (int fd = 0; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0)
            open("/dev/null", O_RDWR);
    }
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    umask(077);
    mallopt(M_ARENA_MAX, MALLOC_ARENAS);
    memory_keep_heap();
    loop_hold_signals();
    mailscribe_init();
}

/* What may need root comes first. Returns a sysexits status. */
static int start(Service *service, Listener *listener, Config *config, const Account *account,
                 GError **error)
{
    if (!callbacks_register(service)) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_FAILED, "libmilter is of another version");
        return EX_SOFTWARE;
    }
    if (!listener_open(listener, config, account, error))
        return EX_UNAVAILABLE;
    if (listener->tcp)
        callbacks_expect_tcp();
    if (!account_make_folder(account, config->state_dir, 0700, error))
        return EX_CANTCREAT;
    if (!account_assume(account, error))
        return EX_NOPERM;
    log_info("mailscribe-milter %s is starting on %s", mailscribe_version(),
             listener->inherited ? "an inherited socket" : config->socket);
    if (geteuid() == 0)
        log_warning("running as root; set \"user\" in %s", config->path);
    return service_start(service, config, error);
}

static int run(Config *config, const Account *account)
{
    /* libmilter's threads may look at it until the process ends. */
    static Service service;
    Listener listener = {0};
    g_autoptr(GError) error = NULL;

    prepare_process();
    int status = start(&service, &listener, config, account, &error);

    if (status == EX_OK)
        status = loop_run(&service, &listener, &error);
    listener_remove(&listener);
    service_stop(&service);
    if (status == EX_OK)
        log_info("stopped");
    else
        log_error("%s", error->message);
    return status;
}

static int report_check(const Config *config)
{
    g_autoptr(GPtrArray) warnings = people_warnings(config);
    g_autoptr(GPtrArray) failures = people_table_failures(config);

    for (guint i = 0; i < failures->len; i++)
        report_warning(warnings, "%s", (const char *)failures->pdata[i]);
    for (guint i = 0; i < warnings->len; i++)
        fprintf(stderr, "mailscribe-milter: warning: %s\n", (const char *)warnings->pdata[i]);
    printf("%s: the configuration is valid\n", config->path);
    return EX_OK;
}

int main(int argc, char **argv)
{
    g_autofree char *path = NULL;
    gboolean check_only = FALSE;
    gboolean version = FALSE;
    const GOptionEntry options[] = {
        {"config", 'c', 0, G_OPTION_ARG_FILENAME, &path, "Read FILE, not " CONFIG_DEFAULT_PATH,
         "FILE"},
        {"check", 'n', 0, G_OPTION_ARG_NONE, &check_only, "Check the configuration and exit", NULL},
        {"version", 'V', 0, G_OPTION_ARG_NONE, &version, "Print the version", NULL},
        {0},
    };
    const Usage usage = {
        .summary =
            "Convert winmail.dat and journal mail for Postfix and Sendmail, in the foreground.\n"
            "SIGHUP reloads. SIGTERM stops once the messages in progress have ended.",
        .of_program = true,
        .tables = {{options, NULL}}};

    worker_serve_if_asked(argc, argv);
    g_set_prgname("mailscribe-milter");
    options_parse(&usage, argc, argv);
    if (version) {
        terminal_print("mailscribe-milter %s", mailscribe_version());
        return EX_OK;
    }
    g_autoptr(GError) error = NULL;
    g_autoptr(Config) config = config_load(path != NULL ? path : CONFIG_DEFAULT_PATH, &error);
    Account account;

    if (config == NULL || !account_find(&account, config, &error))
        return terminal_fail(EX_CONFIG, "%s", error->message);
    return check_only ? report_check(config) : run(config, &account);
}
