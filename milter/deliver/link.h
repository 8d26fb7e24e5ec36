/* The names by which the doctor calls smtp-session.h. */
#include "deliver/smtp-session.h"

#define Link SmtpSession
#define link_open smtp_session_open
#define link_close smtp_session_close
#define link_write smtp_session_write
#define link_read_reply smtp_session_read_reply
