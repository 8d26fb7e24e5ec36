/* Decodes PidTagHtml, whose stated code page is often wrong. */
#ifndef BODY_HTML_PROPERTY_H
#define BODY_HTML_PROPERTY_H

#include "mapi/props.h"

/* As UTF-8, or NULL if there is none. The caller frees the result. */
char *body_html_property(const MapiProps *props);

#endif
