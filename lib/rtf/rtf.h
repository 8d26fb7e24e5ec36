/* RTF bodies: compression (MS-OXRTFCP), encapsulation (MS-OXRTFEX) and rendering. */
#ifndef RTF_RTF_H
#define RTF_RTF_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/*
 * The RTF in a PidTagRtfCompressed value. With a bad CRC or a cut end it returns what there is,
 * warns and sets `damaged`. The caller owns the result.
 */
GBytes *rtf_decompress(GBytes *compressed, bool *damaged, GPtrArray *warnings, GError **error);
/* A PidTagRtfCompressed value. The caller owns the result. */
GBytes *rtf_compress(GBytes *rtf);
/* RTF from which rtf_render recovers the UTF-8 `html`. The caller owns the result. */
GBytes *rtf_encapsulate_html(const char *html);

typedef enum {
    RTF_NATIVE,
    RTF_FROM_HTML,
    RTF_FROM_TEXT,
} RtfOrigin;

RtfOrigin rtf_origin(GBytes *rtf);

typedef enum {
    RTF_OBJECT_PICTURE, /* `data` is a whole PNG, JPEG, BMP, WMF or EMF file */
    RTF_OBJECT_OLE,     /* `data` is the OLE 1.0 stream of an \objdata group */
} RtfObjectKind;

/* How a picture or an attachment appears in the body. The renderer frees the strings. */
typedef struct {
    char *content_id;   /* shown as an image with this cid, if set */
    char *label;        /* otherwise shown as this text, if set */
    bool needs_preview; /* the object is of an unknown kind, so its \result is wanted too */
} RtfPlacement;

/* Each callback is called once for each occurrence, in order. Either may be NULL. */
typedef struct {
    /* The `index`th \objattph mark, from 0. */
    RtfPlacement (*place_attachment)(size_t index, void *context);
    /* Content that the RTF itself holds. `data` is borrowed. */
    RtfPlacement (*place_object)(RtfObjectKind kind, GBytes *data, void *context);
    void *context;
    uint32_t codepage; /* for RTF that names none */
    /*
     * The bytes of HTML that the caller can still use, or NULL for any number. The result is taken
     * from it. Once the HTML is sure to be larger, rendering fails as past a limit and leaves 0.
     */
    uint64_t *room;
} RtfRenderOptions;

typedef struct {
    RtfOrigin origin;
    char *html; /* UTF-8, whatever a recovered meta tag says; NULL for RTF_FROM_TEXT */
    char *text; /* UTF-8 with LF line ends; NULL for RTF_FROM_HTML */
} RtfBody;

/* Fails past a limit, and on what is not RTF. The caller owns the result. */
RtfBody *rtf_render(GBytes *rtf, const RtfRenderOptions *options, GPtrArray *warnings,
                    GError **error);
void rtf_body_free(RtfBody *body);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(RtfBody, rtf_body_free)

#endif
