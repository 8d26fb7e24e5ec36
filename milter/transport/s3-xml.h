/* Reads the XML of S3's answers into a tree. */
#ifndef TRANSPORT_S3_XML_H
#define TRANSPORT_S3_XML_H

#include <glib.h>
#include <stdbool.h>

typedef struct {
    char *name;
    GString *text;
    GPtrArray *children; /* of XmlElement */
} XmlElement;

/* The root, or NULL if `text` is malformed or its root has another name. The caller owns it. */
XmlElement *xml_parse(const GString *text, const char *root_name);
void xml_free(XmlElement *element);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(XmlElement, xml_free)

/* The text of the first child of that name, borrowed; empty if it or `parent` is missing. */
const char *xml_text(const XmlElement *parent, const char *name);

#endif
