/*
 * Splits iCalendar text into components and content lines (RFC 5545 3.1), in linear time. Names
 * ignore case, and where a property repeats the first counts.
 *
 * libical's parser is not used, because it changes a series without a sign: it drops the values of
 * a list after the 500th, and reads INTERVAL=65537 as 1. It also takes quadratic time over bad
 * lines, and writes to standard error.
 */
#ifndef CALENDAR_COMPONENT_H
#define CALENDAR_COMPONENT_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* All is valid UTF-8, and still escaped. */
typedef struct {
    char *name;
    const char *parameters;
    const char *value;
} ContentLine;

typedef struct {
    char *name;
    GArray *lines;       /* of ContentLine */
    GPtrArray *children; /* of Component */
} Component;

/* The one VCALENDAR in `data`. The caller owns the result. */
Component *component_parse(GBytes *data, uint32_t codepage, GError **error);
void component_free(Component *component);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Component, component_free)

/* Each returns the next one of that name, borrowed, or NULL. `position` starts at 0. */
const Component *component_next_child(const Component *component, const char *name,
                                      guint *position);
const ContentLine *component_next_line(const Component *component, const char *name,
                                       guint *position);

/* Both borrow, and return NULL if there is no such property. */
const ContentLine *component_line(const Component *component, const char *name);
const char *component_value(const Component *component, const char *name);
/* A TEXT value without its escapes, or NULL if it is missing or blank. The caller frees it. */
char *component_text(const Component *component, const char *name);

/* The items of a list of TEXT, without their escapes. The caller frees the result. */
char **line_text_list(const ContentLine *line);
/* Without its quotes, or NULL. The caller frees the result. */
char *line_parameter(const ContentLine *line, const char *name);
bool line_parameter_is(const ContentLine *line, const char *name, const char *value);

#endif
