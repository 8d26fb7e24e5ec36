/* A child of the test enters the workers' sandbox, and tries what it must no longer be able to. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <mailscribe.h>

#include "worker/sandbox.h"

enum {
    MEMORY = 256 * 1024 * 1024,
    RESULT_SIZE = 4096,
    NOT_CONFINED = 255
};

/* The arguments are harmless: outside the sandbox each call succeeds, or fails in another way. */
typedef struct {
    const char *name;
    long number;
    long arguments[6];
} Call;

static int errno_of_call(const void *data)
{
    const Call *call = data;
    const long *a = call->arguments;

    return syscall(call->number, a[0], a[1], a[2], a[3], a[4], a[5]) == -1 ? errno : 0;
}

/* What `attempt` returns in a child process. */
static int in_child(int (*attempt)(const void *), const void *data, bool confined)
{
    const SandboxLimits limits = {.memory = MEMORY, .result_size = RESULT_SIZE};
    const pid_t child = fork();
    int status = 0;

    /* The raw call, since a sanitizer's _exit may want more than the sandbox allows. */
    if (child == 0)
        syscall(SYS_exit_group,
                confined && !sandbox_enter(&limits, NULL) ? NOT_CONFINED : attempt(data));
    g_assert_cmpint(waitpid(child, &status, 0), ==, child);
    g_assert_true(WIFEXITED(status));
    return WEXITSTATUS(status);
}

static void test_denied_calls(void)
{
    const long self = getpid();
    const long missing = (long)"/nonexistent/mailscribe";
    const long anonymous = MAP_ANONYMOUS | MAP_PRIVATE;
    const Call calls[] = {
        {"open", SYS_openat, {AT_FDCWD, (long)"/dev/null", O_RDONLY}},
        {"stat", SYS_statx, {AT_FDCWD, missing}},
        {"unlink", SYS_unlinkat, {AT_FDCWD, missing}},
        {"truncate", SYS_ftruncate, {-1}},
        {"fcntl", SYS_fcntl, {STDIN_FILENO, F_GETFD}},
        {"ioctl", SYS_ioctl, {-1, FIONREAD}},
        {"memfd_create", SYS_memfd_create, {(long)"name"}},
        {"socket", SYS_socket, {AF_INET, SOCK_STREAM}},
        {"unix socket", SYS_socket, {AF_UNIX, SOCK_STREAM}},
        {"connect", SYS_connect, {-1}},
        {"sendmsg elsewhere", SYS_sendmsg, {-1}},
        {"execve", SYS_execve, {missing}},
        {"clone", SYS_clone, {-1, -1}},
        {"kill", SYS_kill, {self, 0}},
        {"tgkill", SYS_tgkill, {self, self, 0}},
        {"pidfd_open", SYS_pidfd_open, {self}},
        {"ptrace", SYS_ptrace, {PTRACE_CONT, self}},
        {"process_vm_readv", SYS_process_vm_readv, {self}},
        {"prlimit", SYS_prlimit64, {0, RLIMIT_DATA}},
        {"prctl", SYS_prctl, {-1}},
        {"executable memory", SYS_mmap, {0, 4096, PROT_READ | PROT_EXEC, anonymous, -1}},
        {"shared memory", SYS_mmap, {0, 4096, PROT_WRITE, MAP_ANONYMOUS | MAP_SHARED, -1}},
        {"stack memory", SYS_mmap, {0, 4096, PROT_WRITE, anonymous | MAP_GROWSDOWN, -1}},
        {"mprotect", SYS_mprotect, {0, 4096, PROT_EXEC}},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(calls); i++) {
        g_test_message("%s", calls[i].name);
        g_assert_cmpint(in_child(errno_of_call, &calls[i], false), !=, EPERM);
        g_assert_cmpint(in_child(errno_of_call, &calls[i], true), ==, EPERM);
    }
}

static void test_memory_cap(void)
{
    const long flags = MAP_ANONYMOUS | MAP_PRIVATE;
    const Call modest = {"", SYS_mmap, {0, MEMORY / 4, PROT_WRITE, flags, -1}};

    g_assert_cmpint(in_child(errno_of_call, &modest, true), ==, 0);
#ifndef MAILSCRIBE_SANITIZED
    const Call greedy = {"", SYS_mmap, {0, MEMORY, PROT_WRITE, flags, -1}};

    g_assert_cmpint(in_child(errno_of_call, &greedy, true), ==, ENOMEM);
#endif
}

static int write_twice(const void *data)
{
    static const char block[RESULT_SIZE];
    const int fd = *(const int *)data;

    signal(SIGXFSZ, SIG_IGN);
    if (write(fd, block, sizeof block) != sizeof block)
        return 0;
    return write(fd, block, 1) < 0 ? errno : 0;
}

static void test_result_cap(void)
{
    const int fd = memfd_create("result", 0);

    g_assert_cmpint(in_child(write_twice, &fd, true), ==, EFBIG);
    close(fd);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/sandbox/denied-calls", test_denied_calls);
    g_test_add_func("/sandbox/memory-cap", test_memory_cap);
    g_test_add_func("/sandbox/result-cap", test_result_cap);
    return g_test_run();
}
