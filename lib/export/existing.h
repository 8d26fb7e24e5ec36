/*
 * The parts that a message has already. Conversion adds only what is not there, so no file is
 * attached twice and a second conversion changes nothing. No header can claim that the work is
 * done.
 */
#ifndef EXPORT_EXISTING_H
#define EXPORT_EXISTING_H

#include "mime/entity.h"

typedef struct Existing Existing;

/* `mail` must outlive the result, which the caller owns. Attached messages count as files. */
Existing *existing_new(const MimePart *mail);
void existing_free(Existing *existing);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Existing, existing_free)

/* Whether some part has the entity's type, name and body. */
bool existing_has_entity(Existing *existing, const Entity *entity);
/*
 * Whether some part is this iCalendar object, apart from its description, summary and people. Those
 * may come from the mail's text and headers, which can read differently at a second conversion.
 */
bool existing_has_calendar(Existing *existing, GBytes *calendar);
/* Whether some part is that file, as import_file_set_find judges it. */
bool existing_has_file(Existing *existing, const char *name, GBytes *data);

#endif
