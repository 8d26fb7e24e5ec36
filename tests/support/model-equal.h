/* Compares messages. The order of properties does not count; that of rows and values does. */
#ifndef SUPPORT_MODEL_EQUAL_H
#define SUPPORT_MODEL_EQUAL_H

#include "mapi/message.h"

/*
 * The first thing in `expected` that `actual` lacks or has otherwise, in words, or NULL. `actual`
 * may have more properties. The caller frees the result.
 */
char *model_loss(const MapiMessage *expected, const MapiMessage *actual);

/* Both end the test and name the difference. */
void assert_model_kept(const MapiMessage *expected, const MapiMessage *actual);
void assert_model_equal(const MapiMessage *expected, const MapiMessage *actual);

#endif
