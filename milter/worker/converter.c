/* See converter.h. A request is a Converter and a file; a reply is a ConverterStatus and text. */
#include "worker/converter.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/cursor.h"
#include "util/file.h"
#include "util/limit.h"
#include "worker/channel.h"
#include "worker/sandbox.h"

#define INPUT "/proc/self/fd/0"
/* Text beyond the edge of a page would be dropped. No page is over 14,400 points. */
#define WIDE_AREA "-x", "-15000", "-y", "-15000", "-W", "45000", "-H", "45000"

enum {
    LAUNCHER_FD = 3,
    STANDARD_FILES = 3,
    EXIT_NOT_STARTED = 127, /* as the dynamic linker has it */
    MAX_ARGUMENTS = 16
};

static const char *const commands[][MAX_ARGUMENTS] = {
    [CONVERTER_PDF] = {"pdftotext", WIDE_AREA, "-enc", "UTF-8", INPUT, "-"},
    [CONVERTER_DOC] = {"catdoc", "-w", "-d", "utf-8", INPUT},
    [CONVERTER_XLS] = {"xls2csv", "-d", "utf-8", "-q0", "-c\t", "-f", "%Y-%m-%d", INPUT},
    [CONVERTER_PDF_LINES] = {"pdftotext", "-raw", WIDE_AREA, "-enc", "UTF-8", INPUT, "-"},
};

static Channel to_launcher = {.fd = -1};

/* NULL if it is not installed. The caller frees the result. */
static char *find_program(size_t converter)
{
    const char *list = g_getenv("PATH");
    g_auto(GStrv) folders = g_strsplit(list != NULL ? list : "/usr/local/bin:/usr/bin", ":", -1);

    for (char **folder = folders; *folder != NULL; folder++) {
        g_autofree char *path = g_build_filename(*folder, commands[converter][0], NULL);

        /* The current folder may hold files that came by mail. */
        if (g_path_is_absolute(path) && access(path, X_OK) == 0)
            return g_steal_pointer(&path);
    }
    return NULL;
}

char *converter_programs(void)
{
    GString *line = g_string_new(NULL);

    for (size_t i = 0; i <= CONVERTER_XLS; i++) {
        g_autofree char *path = find_program(i);
        struct stat file;

        if (path != NULL && stat(path, &file) == 0)
            g_string_append_printf(line, "%s:%" PRId64 " ", path, (int64_t)file.st_mtime);
    }
    return g_strchomp(g_string_free(line, FALSE));
}

G_GNUC_NORETURN static void become_program(const char *path, Converter converter, const int *files)
{
    static const char *const environment[] = {"LC_ALL=C.UTF-8", "TZ=UTC", "HOME=/nonexistent",
                                              NULL};
    const SandboxLimits limits = {.memory = limit_value(LIMIT_CONVERTER_MEMORY),
                                  .result_size = limit_value(LIMIT_DOCUMENT_SIZE)};
    sigset_t none;

    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGXFSZ, SIG_DFL);
    for (int fd = 0; fd < STANDARD_FILES; fd++) {
        if (dup2(files[fd], fd) < 0)
            _exit(EXIT_NOT_STARTED);
    }
    closefrom(STANDARD_FILES);
    if (sandbox_enter_for_program(path, &limits, NULL))
        execve(path, (char *const *)commands[converter], (char *const *)environment);
    _exit(EXIT_NOT_STARTED);
}

static sigset_t child_signal(void)
{
    sigset_t set;

    sigemptyset(&set);
    sigaddset(&set, SIGCHLD);
    return set;
}

static ConverterStatus await_program(pid_t pid, uint32_t seconds)
{
    const int64_t deadline = g_get_monotonic_time() + (int64_t)seconds * G_USEC_PER_SEC;
    const sigset_t ended = child_signal();
    int status = 0;

    while (waitpid(pid, &status, WNOHANG) == 0) {
        if (g_get_monotonic_time() >= deadline) {
            kill(pid, SIGKILL);
            waitpid(pid, NULL, 0);
            return CONVERTER_STOPPED;
        }
        sigtimedwait(&ended, NULL, &(const struct timespec){.tv_sec = 1});
    }
    if (WIFSIGNALED(status))
        return WTERMSIG(status) == SIGXFSZ ? CONVERTER_STOPPED : CONVERTER_FAILED;
    if (WEXITSTATUS(status) == EXIT_NOT_STARTED)
        return CONVERTER_MISSING;
    return WEXITSTATUS(status) == 0 ? CONVERTER_DONE : CONVERTER_FAILED;
}

/* pdftotext exits with 0 after it has passed over a damaged page, or a font without its tables. */
static ConverterStatus judge_complaints(int fd)
{
    char said[4096] = "";

    if (pread(fd, said, sizeof said - 1, 0) > 0 && strstr(said, "Missing language pack") != NULL)
        return CONVERTER_MISSING;
    return strstr(said, "Error") != NULL ? CONVERTER_FAILED : CONVERTER_DONE;
}

/* `files` are the program's standard input, output and error. */
static ConverterStatus run_program(uint32_t seconds, Converter converter, GBytes *input,
                                   const int *files)
{
    g_autofree char *path = find_program(converter);

    if (path == NULL || files[STDOUT_FILENO] < 0 || files[STDERR_FILENO] < 0 ||
        !file_write(files[STDIN_FILENO], g_bytes_get_data(input, NULL), g_bytes_get_size(input)))
        return CONVERTER_MISSING;
    const pid_t pid = fork();

    if (pid < 0)
        return CONVERTER_MISSING;
    if (pid == 0)
        become_program(path, converter, files);
    const ConverterStatus status = await_program(pid, seconds);

    return status == CONVERTER_DONE ? judge_complaints(files[STDERR_FILENO]) : status;
}

static bool serve_one(uint32_t seconds)
{
    const Channel channel = {.fd = LAUNCHER_FD};
    g_autoptr(GBytes) request = NULL;

    if (channel_receive(&channel, UINT32_MAX, &request, NULL) != CHANNEL_OK)
        return false;
    Cursor in = cursor_over(request);
    const uint8_t converter = cursor_u8(&in);
    g_autoptr(GBytes) input = cursor_bytes(&in, cursor_left(&in));
    int files[STANDARD_FILES];

    if (input == NULL || converter >= G_N_ELEMENTS(commands))
        return false;
    for (int i = 0; i < STANDARD_FILES; i++)
        files[i] = memfd_create("converter", 0);
    g_autoptr(GByteArray) reply = g_byte_array_new();
    const ConverterStatus status = run_program(seconds, converter, input, files);

    lseek(files[STDOUT_FILENO], 0, SEEK_SET);
    g_autoptr(GBytes) text =
        file_read_to_end(files[STDOUT_FILENO], limit_value(LIMIT_DOCUMENT_SIZE));

    pack_u8(reply, (uint8_t)(text != NULL ? status : CONVERTER_MISSING));
    if (text != NULL)
        pack_bytes(reply, text);
    for (int i = 0; i < STANDARD_FILES; i++)
        close(files[i]);
    return channel_send(&channel, reply, NULL) == CHANNEL_OK;
}

void converter_start_timed(uint32_t seconds)
{
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return;
    if (fork() == 0) {
        const sigset_t ended = child_signal();

        /* Its copy of a worker's channel would hide the worker's death from the command. */
        dup2(ends[1], LAUNCHER_FD);
        closefrom(LAUNCHER_FD + 1);
        signal(SIGCHLD, SIG_DFL);
        sigprocmask(SIG_BLOCK, &ended, NULL);
        while (serve_one(seconds))
            continue;
        _exit(0);
    }
    close(ends[1]);
    to_launcher.fd = dup2(ends[0], SANDBOX_LAUNCHER_FD);
    if (ends[0] != SANDBOX_LAUNCHER_FD)
        close(ends[0]);
}

void converter_start(void)
{
    converter_start_timed((uint32_t)limit_value(LIMIT_CONVERTER_SECONDS));
}

ConverterStatus converter_run(Converter converter, GBytes *file, GBytes **text)
{
    g_autoptr(GByteArray) request = g_byte_array_new();
    g_autoptr(GBytes) reply = NULL;

    pack_u8(request, (uint8_t)converter);
    pack_bytes(request, file);
    if (channel_send(&to_launcher, request, NULL) != CHANNEL_OK ||
        channel_receive(&to_launcher, UINT32_MAX, &reply, NULL) != CHANNEL_OK)
        return CONVERTER_MISSING;
    Cursor in = cursor_over(reply);
    const ConverterStatus status = cursor_u8(&in);

    *text = cursor_bytes(&in, cursor_left(&in));
    return status;
}
