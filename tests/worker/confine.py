"""confine.py CALL,CALL... PROGRAM ARGUMENT...

Runs a program as systemd would with User=nobody, NoNewPrivileges=yes, MemoryDenyWriteExecute=yes
and a SystemCallFilter= of those calls, any other of which kills it.
"""

import errno
import mmap
import os
import pwd
import sys

import seccomp


def deny_writable_code() -> None:
    rules = seccomp.SyscallFilter(seccomp.ALLOW)
    both = mmap.PROT_EXEC | mmap.PROT_WRITE
    for call, mask in (("mmap", both), ("mprotect", mmap.PROT_EXEC)):
        condition = seccomp.Arg(2, seccomp.MASKED_EQ, mask, mask)
        rules.add_rule(seccomp.ERRNO(errno.EPERM), call, condition)
    rules.load()


def allow_only(calls: list[str]) -> None:
    rules = seccomp.SyscallFilter(seccomp.KILL_PROCESS)
    for call in calls:
        if seccomp.resolve_syscall(seccomp.Arch.NATIVE, call) >= 0:
            rules.add_rule(seccomp.ALLOW, call)
    rules.load()


def main(calls: str, *command: str) -> None:
    # The build may be in a folder that the account cannot enter.
    program = os.open(command[0], os.O_RDONLY)
    account = pwd.getpwnam("nobody")
    os.setgroups([])
    os.setgid(account.pw_gid)
    os.setuid(account.pw_uid)
    deny_writable_code()
    allow_only(calls.split(","))
    os.execve(program, command, os.environ)


if __name__ == "__main__":
    main(*sys.argv[1:])
