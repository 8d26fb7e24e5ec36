/* Generated RTF, pictures and OLE objects for tests and fuzz seeds. Callers own every GBytes. */
#ifndef RTF_SAMPLES_H
#define RTF_SAMPLES_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* A string literal without its final NUL. */
#define SAMPLE_BYTES(literal) g_bytes_new_static(literal, sizeof(literal) - 1)

/* Native RTF in the manner of Word, with most of what we render. */
extern const char sample_word_rtf[];
/* HTML in RTF, in the manner of Outlook. */
extern const char sample_html_rtf[];

typedef struct {
    uint32_t header_size; /* 0 for 40 */
    int32_t width;
    int32_t height;
    uint16_t bits;
    uint32_t encoding;
    uint32_t masks[4];
    const char *pixels; /* in hexadecimal, spaces allowed */
} SampleBitmap;

/* Up to 8 bits a pixel, the palette is black, red, green and blue, or the first two of those. */
GBytes *sample_dib(const SampleBitmap *bitmap);
GBytes *sample_bmp(const SampleBitmap *bitmap);
/* A metafile that copies the bitmap with a record of type `copy`, after one of type `other`. */
GBytes *sample_wmf(const SampleBitmap *bitmap, uint16_t copy, uint16_t other, bool placeable);
GBytes *sample_emf(const SampleBitmap *bitmap, uint32_t copy, uint32_t other);
typedef struct {
    const SampleBitmap *bitmap;
    uint32_t operation;
    uint16_t left;
} SampleLayer;

/* A WMF that draws each layer; the list ends in one without a bitmap. */
GBytes *sample_layered_wmf(const SampleLayer *layers);
/* Red and green above blue and white. */
extern const SampleBitmap sample_square;

/* The Packager's native data. `wide_label` is UTF-8, or NULL for the form without Unicode. */
GBytes *sample_package(const char *label, const char *path, const char *wide_label, GBytes *file);
/* `data` after its 32-bit size. */
GBytes *sample_counted(GBytes *data);
GBytes *sample_preview(GBytes *picture);
/* A zip directory of empty members; the list ends in NULL. */
GBytes *sample_zip(const char *member, ...) G_GNUC_NULL_TERMINATED;
/* A compound file of pairs of a stream's name and its data; the list ends in NULL. */
GBytes *sample_storage(const char *name, ...) G_GNUC_NULL_TERMINATED;
GBytes *sample_ole1(const char *class_name, GBytes *native);
GBytes *sample_ole1_metafile(GBytes *wmf, bool linked);
/* Version I, which has no CRC. */
GBytes *sample_macbinary(const char *name, const char *data_fork, const char *resource_fork);

#endif
