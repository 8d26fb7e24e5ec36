/* Length-prefixed frames over the stream socket between the daemon and one worker. */
#ifndef WORKER_CHANNEL_H
#define WORKER_CHANNEL_H

#include <glib.h>
#include <stdbool.h>

typedef struct {
    int fd;
    /* Waits for poll `events` on a non-blocking socket; false gives up. Unused if it blocks. */
    bool (*wait)(short events, void *context);
    void *context;
} Channel;

typedef enum {
    CHANNEL_OK,
    CHANNEL_UNREAD, /* the peer ended without having read what we sent */
    CHANNEL_CLOSED,
    CHANNEL_GAVE_UP,
    CHANNEL_TOO_LARGE,
} ChannelStatus;

enum {
    CHANNEL_MAX_FILES = 32
};

/* The descriptors that go with a job. */
typedef struct {
    size_t count;
    int fds[CHANNEL_MAX_FILES];
} JobFiles;

void job_files_close(const JobFiles *files);

/* `files` may be NULL. */
ChannelStatus channel_send(const Channel *channel, const GByteArray *frame, const JobFiles *files);
/*
 * On CHANNEL_OK the caller owns `*frame`, and the descriptors in `files`; the others there are -1.
 * With NULL for `files`, descriptors are discarded.
 */
ChannelStatus channel_receive(const Channel *channel, size_t max_size, GBytes **frame,
                              JobFiles *files);

#endif
