/* Sends records and manifests to a destination of any kind. */
#ifndef TRANSPORT_TRANSPORT_H
#define TRANSPORT_TRANSPORT_H

#include "config/config.h"
#include "util/rope.h"

/* Those that say more about the message come first. */
typedef enum {
    SEND_DELIVERED,
    SEND_NO_MAILBOX,    /* unknown or full; given only if the destination has an alternate */
    SEND_REFUSED,       /* with a 5xx or the like, which may or may not meet other messages too */
    SEND_TOO_LARGE,     /* likewise, though a smaller form of it might pass */
    SEND_DEFERRED,      /* this message must wait, though another might pass */
    SEND_MISCONFIGURED, /* no message will pass until our settings or the archive's are mended */
    SEND_UNREACHABLE,   /* no message would pass now */
} SendResult;

/* True if the result is about the destination, and not about the message. */
static inline bool send_result_pauses(SendResult result)
{
    return result == SEND_MISCONFIGURED || result == SEND_UNREACHABLE;
}

/* A message for an archive. All members are borrowed. */
typedef struct {
    const ConfigDestination *destination;
    const char *sender;    /* MAIL FROM; empty for the null sender */
    const char *address;   /* RCPT TO */
    const char *helo_name; /* EHLO */
    const char *hostname;  /* of this node */
    const char *node;      /* that received the mail, for an object's name; NULL for `hostname` */
    const char *id;        /* unique, the same on every attempt, and usable in a file name */
    int64_t time;          /* Unix time, the same on every attempt: for a record, its receipt */
    bool is_manifest;      /* manifests are filed apart from records, where the transport can */
    bool is_new;           /* it is certain that no earlier try can have stored it */
    const Rope *content;
} Outgoing;

/* What became of a message. The text may come from a server. */
typedef struct {
    SendResult result;
    GString *detail; /* the caller's */
} Receipt;

/* Keeps a connection open between messages. One thread uses it at a time. */
typedef struct TransportClient TransportClient;

/* Every wait ends soon after `*abandon` is set. The caller owns the result. */
TransportClient *transport_client_new(const int *abandon);
void transport_client_free(TransportClient *client);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(TransportClient, transport_client_free)

/* Finds out, as cheaply as it can, whether the destination answers. It needs no content. */
bool transport_connect(TransportClient *client, const Outgoing *outgoing, Receipt *failure);
/*
 * Sends messages for one archive in order, and gives the number that it has tried and that have a
 * receipt: it stops at a failure. The delivered ones come first.
 */
size_t transport_send_batch(TransportClient *client, const Outgoing *batch, size_t count,
                            Receipt *receipts);
/* A batch of one. */
SendResult transport_send(TransportClient *client, const Outgoing *outgoing, GString *detail);
/* transport_send on a connection of its own, which it closes. */
SendResult transport_send_once(const Outgoing *outgoing, const int *abandon, GString *detail);

/*
 * A destination that is in trouble is left alone for retry_min, and twice as long after each
 * further failure, up to retry_max. Starts as zeros. Times are monotonic microseconds.
 */
typedef struct {
    uint32_t failures; /* in a row */
    int64_t until;
} Backoff;

int64_t backoff_delay(const Config *config, uint32_t earlier_failures);
/* Parallel attempts that fail together count once. */
void backoff_fail(Backoff *backoff, const Config *config, int64_t now);

#endif
