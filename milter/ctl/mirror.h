/*
 * A folder that holds a file for each version of a bucket's objects. A file's name ends in a digest
 * of the version's identity, so versions never meet, and the name says what is already there. Names
 * come from the server, so only those of our own form become paths, and no link is followed.
 * Safe from any thread.
 */
#ifndef CTL_MIRROR_H
#define CTL_MIRROR_H

#include "transport/s3.h"

/* The subfolder for objects whose names are not of our form. */
#define MIRROR_OTHERS "others"

typedef struct Mirror Mirror;

/* Creates the folder if it is missing. The caller owns the result. */
Mirror *mirror_open(const char *path, GError **error);
void mirror_free(Mirror *mirror);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Mirror, mirror_free)

/* Here and below, `name` is an object's key without the destination's prefix. */
bool mirror_is_our_name(const char *name);
bool mirror_has(const Mirror *mirror, const char *name, const S3Version *version);

/* A file that is being written. It gets its name only when it is whole. */
typedef struct MirrorFile MirrorFile;

/* The caller owns the result. mirror_file_close reports any failure. */
MirrorFile *mirror_file_new(const Mirror *mirror, const char *name, const S3Version *version);
/* A RopeSink, given the MirrorFile. */
bool mirror_file_write(const uint8_t *data, size_t size, void *context);
/* Gives the file its name if it is `whole`. False if the disk has failed. */
bool mirror_file_close(MirrorFile *file, bool whole, GError **error);
void mirror_file_free(MirrorFile *file);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MirrorFile, mirror_file_free)

#endif
