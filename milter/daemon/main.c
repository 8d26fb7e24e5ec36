/* mailscribe-milter: the command line, and the order in which the daemon starts and stops. */
#include <fcntl.h>
#include <getopt.h>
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
#include "util/report.h"
#include "worker/serve.h"

enum {
    GO_ON = -1,
    /* libmilter's threads come and go, and each would otherwise leave a heap of its own behind. */
    MALLOC_ARENAS = 4
};

typedef struct {
    const char *config_path;
    bool check_only;
} Options;

static const char usage[] =
    "Usage: mailscribe-milter [-c FILE] [-n]\n"
    "Converts winmail.dat and journals mail for Postfix and Sendmail. Stays in the foreground.\n"
    "\n"
    "  -c, --config FILE  the configuration (default: " CONFIG_DEFAULT_PATH ")\n"
    "  -n, --check        check the configuration and exit\n"
    "  -h, --help         show this help\n"
    "  -V, --version      show the version\n"
    "\n"
    "SIGHUP reloads the configuration. SIGTERM stops once the messages in progress have ended.\n";

static int usage_error(void)
{
    fputs("Try 'mailscribe-milter --help'.\n", stderr);
    return EX_USAGE;
}

/* Returns GO_ON or an exit status. */
static int read_options(Options *options, int argc, char **argv)
{
    static const struct option known[] = {{"config", required_argument, NULL, 'c'},
                                          {"check", no_argument, NULL, 'n'},
                                          {"help", no_argument, NULL, 'h'},
                                          {"version", no_argument, NULL, 'V'},
                                          {NULL, 0, NULL, 0}};

    for (int option; (option = getopt_long(argc, argv, "c:nhV", known, NULL)) != -1;) {
        switch (option) {
        case 'c':
            options->config_path = optarg;
            break;
        case 'n':
            options->check_only = true;
            break;
        case 'h':
            fputs(usage, stdout);
            return EX_OK;
        case 'V':
            printf("mailscribe-milter %s\n", mailscribe_version());
            return EX_OK;
        default:
            return usage_error();
        }
    }
    if (optind == argc)
        return GO_ON;
    fputs("mailscribe-milter: unexpected argument; name the configuration with -c\n", stderr);
    return usage_error();
}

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
    Options options = {.config_path = CONFIG_DEFAULT_PATH};
    g_autoptr(GError) error = NULL;
    Account account;

    worker_serve_if_asked(argc, argv);
    const int status = read_options(&options, argc, argv);

    if (status != GO_ON)
        return status;
    g_autoptr(Config) config = config_load(options.config_path, &error);

    if (config == NULL || !account_find(&account, config, &error)) {
        g_autofree char *reason = mailscribe_printable(error->message);

        fprintf(stderr, "mailscribe-milter: %s\n", reason);
        return EX_CONFIG;
    }
    return options.check_only ? report_check(config) : run(config, &account);
}
