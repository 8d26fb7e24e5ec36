dnl mailscribe. Include this in sendmail.mc above the MAILER lines: after the filters that verify or
dnl reject, and before those that sign. Then rebuild sendmail.cf and restart Sendmail.
dnl
dnl F=T makes mail wait while the daemon is down. Without it records are lost and mail can be damaged.
dnl The default time-outs of 10 seconds are too short for large mail on a busy machine.
INPUT_MAIL_FILTER(`mailscribe', `S=unix:/run/mailscribe/milter.sock, F=T, T=C:1m;S:2m;R:2m;E:10m')dnl
