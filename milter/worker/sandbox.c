/* See sandbox.h. */
#include "worker/sandbox.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/landlock.h>
#include <linux/seccomp.h>
#include <pwd.h>
#include <seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "util/report.h"
#include "worker/channel.h"
#include "worker/wire.h"

enum {
    OVERFLOW_ID = 65534, /* the kernel's own "nobody" */
    MAX_DESCRIPTORS = 8 + CHANNEL_MAX_FILES
};

/* System calls are given by name, since not every architecture has them all. */
static const char *const allowed_calls[] = {
    "read",          "pread64",         "write",          "writev",       "close",
    "brk",           "munmap",          "mremap",         "madvise",      "futex",
    "futex_time64",  "sched_yield",     "getpid",         "gettid",       "getrandom",
    "clock_gettime", "clock_gettime64", "gettimeofday",   "time",         "alarm",
    "setitimer",     "rt_sigaction",    "rt_sigprocmask", "rt_sigreturn", "sigreturn",
    "sigaltstack",   "restart_syscall", "exit",           "exit_group",
};

/* What a program needs beyond those to be loaded, and to read its input and its tables. */
static const char *const program_calls[] = {
    "execve",     "mmap",      "mmap2",      "mprotect",  "arch_prctl", "set_tid_address",
    "set_tls",    "rseq",      "uname",      "access",    "faccessat",  "set_robust_list",
    "faccessat2", "stat",      "stat64",     "fstat",     "fstat64",    "set_thread_area",
    "newfstatat", "fstatat64", "statx",      "lseek",     "_llseek",    "getdents64",
    "readv",      "readlink",  "readlinkat", "getcwd",    "getuid",     "geteuid",
    "getgid",     "getegid",   "getuid32",   "geteuid32", "getgid32",   "getegid32",
    "getpgrp",    "dup2",      "dup3",
};

/* Not all of /usr: with the default prefix, our keys and state are under /usr/local. */
static const char *const program_reads[] = {
    "/bin",          "/lib",       "/lib64",         "/usr/bin",         "/usr/lib",
    "/usr/lib64",    "/usr/share", "/usr/local/lib", "/usr/local/share", "/etc/ld.so.cache",
    "/etc/catdocrc",
};

static bool drop_capabilities(GError **error)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {{0}};

    return syscall(SYS_capset, &header, none) == 0 ||
           report_errno(error, errno, "cannot change user, nor give up root's capabilities");
}

/*
 * A container's root may lack the right to change user, or have no other user. It then gives up its
 * capabilities, and the filter leaves it no call for which being root would matter.
 */
static bool leave_root(GError **error)
{
    if (getuid() != 0 && geteuid() != 0)
        return true;
    const struct passwd *nobody = getpwnam("nobody");
    const bool usable = nobody != NULL && nobody->pw_uid != 0;
    const uid_t user = usable ? nobody->pw_uid : OVERFLOW_ID;
    const gid_t group = usable ? nobody->pw_gid : OVERFLOW_ID;

    return (setgroups(0, NULL) == 0 && setgid(group) == 0 && setuid(user) == 0) ||
           drop_capabilities(error);
}

static bool lower_limit(unsigned resource, uint64_t value)
{
    struct rlimit limit;

    if (getrlimit(resource, &limit) != 0)
        return false;
    limit.rlim_cur = limit.rlim_max = MIN(limit.rlim_max, value);
    return setrlimit(resource, &limit) == 0;
}

static uint64_t memory_limit(const SandboxLimits *limits G_GNUC_UNUSED)
{
#ifdef MAILSCRIBE_SANITIZED
    /* ASan reserves terabytes of address space, so memory cannot be limited under it. */
    return RLIM_INFINITY;
#else
    return limits->memory;
#endif
}

static bool lower_limits(const SandboxLimits *limits, GError **error)
{
    if (lower_limit(RLIMIT_DATA, memory_limit(limits)) &&
        lower_limit(RLIMIT_FSIZE, limits->result_size) &&
        lower_limit(RLIMIT_NOFILE, MAX_DESCRIPTORS) && lower_limit(RLIMIT_CORE, 0))
        return true;
    return report_errno(error, errno, "cannot set resource limits");
}

/* The functions that add and install rules return 0 or a negative errno, as libseccomp does. */
static int allow_if(scmp_filter_ctx filter, const char *name, unsigned count,
                    const struct scmp_arg_cmp *conditions)
{
    const int call = seccomp_syscall_resolve_name(name);

    return seccomp_rule_add_array(filter, SCMP_ACT_ALLOW, call, count, conditions);
}

static int allow_all(scmp_filter_ctx filter, const char *const *names, size_t count)
{
    int result = 0;

    for (size_t i = 0; result == 0 && i < count; i++)
        result = allow_if(filter, names[i], 0, NULL);
    return result;
}

static int add_worker_rules(scmp_filter_ctx filter)
{
    /* Shared and stack-like mappings would not count against RLIMIT_DATA. */
    const struct scmp_arg_cmp plain_memory[] = {
        SCMP_A2(SCMP_CMP_MASKED_EQ, PROT_EXEC, 0),
        SCMP_A3(SCMP_CMP_MASKED_EQ, MAP_SHARED | MAP_GROWSDOWN, 0)};
    const struct scmp_arg_cmp channel = SCMP_A0(SCMP_CMP_EQ, WORKER_CHANNEL_FD, 0);
    const struct scmp_arg_cmp launcher = SCMP_A0(SCMP_CMP_EQ, SANDBOX_LAUNCHER_FD, 0);
    const struct scmp_arg_cmp itself = SCMP_A0(SCMP_CMP_EQ, (scmp_datum_t)getpid(), 0);
    const struct {
        const char *name;
        unsigned count;
        const struct scmp_arg_cmp *conditions;
    } guarded[] = {
        {"mmap", 2, plain_memory}, {"mmap2", 2, plain_memory}, {"mprotect", 1, plain_memory},
        {"recvmsg", 1, &channel},  {"sendmsg", 1, &channel},   {"tgkill", 1, &itself},
        {"recvmsg", 1, &launcher}, {"sendmsg", 1, &launcher},
    };
    int result = allow_all(filter, allowed_calls, G_N_ELEMENTS(allowed_calls));

    for (size_t i = 0; result == 0 && i < G_N_ELEMENTS(guarded); i++)
        result = allow_if(filter, guarded[i].name, guarded[i].count, guarded[i].conditions);
    return result;
}

static int add_program_rules(scmp_filter_ctx filter)
{
    const scmp_datum_t changing = O_ACCMODE | O_CREAT | O_TRUNC;
    int result = allow_all(filter, allowed_calls, G_N_ELEMENTS(allowed_calls));

    if (result == 0)
        result = allow_all(filter, program_calls, G_N_ELEMENTS(program_calls));
    if (result == 0)
        result = allow_if(filter, "open", 1, &SCMP_A1(SCMP_CMP_MASKED_EQ, changing, O_RDONLY));
    if (result == 0)
        result = allow_if(filter, "openat", 1, &SCMP_A2(SCMP_CMP_MASKED_EQ, changing, O_RDONLY));
    return result;
}

/*
 * Not seccomp_load: that uses seccomp(2), which older versions of systemd leave out of
 * @system-service, and they would kill us for it. prctl(2) installs the same program.
 */
static int install(scmp_filter_ctx filter, int scratch)
{
    struct sock_filter code[BPF_MAXINSNS];
    const int result = seccomp_export_bpf(filter, scratch);

    if (result != 0)
        return result;
    const ssize_t size = pread(scratch, code, sizeof code, 0);
    const struct sock_fprog program = {(unsigned short)((size_t)size / sizeof *code), code};

    if (size < 0 || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0)
        return -errno;
    return 0;
}

static bool filter_system_calls(int (*add_rules)(scmp_filter_ctx filter), GError **error)
{
    const int scratch = memfd_create("filter", MFD_CLOEXEC);

    if (scratch < 0)
        return report_errno(error, errno, "cannot create a memory file");
    /* Naming a level keeps libseccomp from probing with seccomp(2). */
    seccomp_api_set(1);
    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ERRNO(EPERM));
    int result = filter != NULL ? add_rules(filter) : -ENOMEM;

    if (result == 0)
        result = install(filter, scratch);
    seccomp_release(filter);
    close(scratch);
    return result == 0 || report_errno(error, -result, "cannot install the seccomp filter");
}

bool sandbox_enter(const SandboxLimits *limits, GError **error)
{
    if (!leave_root(error))
        return false;
    if (chdir("/") != 0 || prctl(PR_SET_DUMPABLE, 0, 0, 0, 0) != 0)
        return report_errno(error, errno, "cannot isolate the process");
    return lower_limits(limits, error) && filter_system_calls(add_worker_rules, error);
}

/* A path that is missing needs no rule, and a rule that fails only leaves less to read. */
static void allow_reading(int rules, const char *path)
{
    struct landlock_path_beneath_attr rule = {.allowed_access = LANDLOCK_ACCESS_FS_EXECUTE |
                                                                LANDLOCK_ACCESS_FS_READ_FILE,
                                              .parent_fd = open(path, O_PATH | O_CLOEXEC)};

    if (rule.parent_fd < 0)
        return;
    if (g_file_test(path, G_FILE_TEST_IS_DIR))
        rule.allowed_access |= LANDLOCK_ACCESS_FS_READ_DIR;
    syscall(SYS_landlock_add_rule, rules, LANDLOCK_RULE_PATH_BENEATH, &rule, 0);
    close(rule.parent_fd);
}

/* The filter cannot see paths. It refuses all writing, so only reading is left to Landlock. */
static bool restrict_reading(const char *program, GError **error)
{
    const struct landlock_ruleset_attr handled = {
        .handled_access_fs = LANDLOCK_ACCESS_FS_EXECUTE | LANDLOCK_ACCESS_FS_READ_FILE |
                             LANDLOCK_ACCESS_FS_READ_DIR};
    const int rules = (int)syscall(SYS_landlock_create_ruleset, &handled, sizeof handled, 0);

    /* A container's own filter answers EPERM to a call that it does not know. */
    if (rules < 0)
        return errno == ENOSYS || errno == EOPNOTSUPP || errno == EPERM ||
               report_errno(error, errno, "cannot use Landlock");
    allow_reading(rules, program);
    for (size_t i = 0; i < G_N_ELEMENTS(program_reads); i++)
        allow_reading(rules, program_reads[i]);
    const bool restricted = (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
                             syscall(SYS_landlock_restrict_self, rules, 0) == 0) ||
                            report_errno(error, errno, "cannot use Landlock");

    close(rules);
    return restricted;
}

bool sandbox_enter_for_program(const char *path, const SandboxLimits *limits, GError **error)
{
    if (!leave_root(error) || !restrict_reading(path, error) || !lower_limits(limits, error))
        return false;
    /* It may map shared memory, which only the limit on address space counts. */
    if (chdir("/") != 0 || !lower_limit(RLIMIT_AS, memory_limit(limits)))
        return report_errno(error, errno, "cannot isolate the process");
    return filter_system_calls(add_program_rules, error);
}
