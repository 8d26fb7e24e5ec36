/* See channel.h. */
#include "worker/channel.h"

#include <errno.h>
#include <poll.h>
#include <stdint.h>
#include <sys/socket.h>
#include <unistd.h>

typedef union {
    struct cmsghdr header;
    char space[CMSG_SPACE(CHANNEL_MAX_FILES * sizeof(int))];
} Ancillary;

void job_files_close(const JobFiles *files)
{
    for (size_t i = 0; i < files->count; i++)
        close(files->fds[i]);
}

/* CHANNEL_OK if the call that has just failed is to be made again. */
static ChannelStatus recover(const Channel *channel, short events)
{
    if (errno == EINTR)
        return CHANNEL_OK;
    if (errno == EAGAIN)
        return channel->wait(events, channel->context) ? CHANNEL_OK : CHANNEL_GAVE_UP;
    return events == POLLOUT || errno == ECONNRESET ? CHANNEL_UNREAD : CHANNEL_CLOSED;
}

/* Drops what has been moved. Descriptors travel with the first byte only. */
static void advance(struct msghdr *message, size_t count)
{
    message->msg_control = NULL;
    message->msg_controllen = 0;
    while (message->msg_iovlen > 0 && count >= message->msg_iov->iov_len) {
        count -= message->msg_iov->iov_len;
        message->msg_iov++;
        message->msg_iovlen--;
    }
    if (message->msg_iovlen > 0) {
        message->msg_iov->iov_base = (char *)message->msg_iov->iov_base + count;
        message->msg_iov->iov_len -= count;
    }
}

ChannelStatus channel_send(const Channel *channel, const GByteArray *frame, const JobFiles *files)
{
    uint32_t size = frame->len;
    struct iovec pieces[] = {{&size, sizeof size}, {frame->data, frame->len}};
    struct msghdr message = {.msg_iov = pieces, .msg_iovlen = G_N_ELEMENTS(pieces)};
    const size_t files_size = files != NULL ? files->count * sizeof(int) : 0;
    Ancillary ancillary = {.header = {.cmsg_len = CMSG_LEN(files_size),
                                      .cmsg_level = SOL_SOCKET,
                                      .cmsg_type = SCM_RIGHTS}};
    ChannelStatus status = CHANNEL_OK;

    if (files_size > 0) {
        memcpy(ancillary.space + CMSG_LEN(0), files->fds, files_size);
        message.msg_control = &ancillary;
        message.msg_controllen = CMSG_SPACE(files_size);
    }
    while (status == CHANNEL_OK && message.msg_iovlen > 0) {
        const ssize_t count = sendmsg(channel->fd, &message, MSG_NOSIGNAL);

        if (count >= 0)
            advance(&message, (size_t)count);
        else
            status = recover(channel, POLLOUT);
    }
    return status;
}

static ChannelStatus receive_exactly(const Channel *channel, void *data, size_t size,
                                     Ancillary *ancillary)
{
    struct iovec piece = {data, size};
    struct msghdr message = {.msg_iov = &piece,
                             .msg_iovlen = size > 0,
                             .msg_control = ancillary,
                             .msg_controllen = ancillary != NULL ? sizeof *ancillary : 0};
    ChannelStatus status = CHANNEL_OK;

    while (status == CHANNEL_OK && message.msg_iovlen > 0) {
        const ssize_t count = recvmsg(channel->fd, &message, 0);

        if (count > 0)
            advance(&message, (size_t)count);
        else
            status = count == 0 ? CHANNEL_CLOSED : recover(channel, POLLIN);
    }
    return status;
}

ChannelStatus channel_receive(const Channel *channel, size_t max_size, GBytes **frame,
                              JobFiles *files)
{
    Ancillary ancillary = {.space = {0}};
    uint32_t size = 0;
    ChannelStatus status =
        receive_exactly(channel, &size, sizeof size, files != NULL ? &ancillary : NULL);

    if (status != CHANNEL_OK)
        return status;
    if (size > max_size)
        return CHANNEL_TOO_LARGE;
    if (files != NULL) {
        files->count = (MAX(ancillary.header.cmsg_len, CMSG_LEN(0)) - CMSG_LEN(0)) / sizeof(int);
        memset(files->fds, -1, sizeof files->fds);
        memcpy(files->fds, ancillary.space + CMSG_LEN(0), files->count * sizeof(int));
    }
    g_autofree void *data = g_malloc(size);

    status = receive_exactly(channel, data, size, NULL);
    if (status == CHANNEL_OK)
        *frame = g_bytes_new_take(g_steal_pointer(&data), size);
    return status;
}
