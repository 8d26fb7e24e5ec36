# Makes mailscribe@.service of mailscribe.service: a daemon for one more instance of Postfix.
s|^Description=.*|& for %i|
s|^Before=.*|Before=postfix@%i.service|
s|^Exec[A-Za-z]*=[^ ]*|& -c @sysconfdir@/mailscribe/%i.conf|
s|/var/spool/postfix/|/var/spool/%i/|
/^ExecStart=/i\
ExecStartPre=+install -d -o mailscribe -g postfix -m 2750 /var/spool/%i/mailscribe
