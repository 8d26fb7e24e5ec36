/* What the ways of sending a record have in common. */
#ifndef DELIVER_TRANSPORT_H
#define DELIVER_TRANSPORT_H

#include "base/rope.h"
#include "config/config.h"

typedef enum {
    SEND_DELIVERED,
    SEND_REFUSED,     /* for good */
    SEND_DEFERRED,    /* this record must wait, though another might pass */
    SEND_UNREACHABLE, /* no record would pass now */
} SendResult;

/* All borrowed. */
typedef struct {
    const ConfigDestination *destination;
    const char *sender;   /* empty for the null sender */
    const char *address;  /* of the journal */
    const char *hostname; /* ours */
    const char *id;       /* the record's, the same on every try */
    int64_t received;
    const Rope *record;
} Parcel;

/* Each transport says what happened in `detail`, in text that may come from a server. */

/* Creates the Maildir if it is missing. A delivered record is on stable storage. */
SendResult maildir_send(const Parcel *parcel, GString *detail);

/* Keeps one connection open between records. One thread uses it at a time. */
typedef struct SmtpClient SmtpClient;

/* Whatever the client waits for is given up once `*abandon` is set. The caller owns the result. */
SmtpClient *smtp_client_new(const int *abandon);
SendResult smtp_send(SmtpClient *client, const Parcel *parcel, GString *detail);
void smtp_client_free(SmtpClient *client);

#endif
