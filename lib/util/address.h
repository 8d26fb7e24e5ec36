/* The one test of whether text is an Internet address, as opposed to a name or an X.500 address. */
#ifndef UTIL_ADDRESS_H
#define UTIL_ADDRESS_H

#include <stdbool.h>
#include <string.h>

/* Whether `text`, which may be NULL, has the form local-part@domain. */
static inline bool address_is_mailbox(const char *text)
{
    const char *at = text != NULL && text[0] != '/' ? strrchr(text, '@') : NULL;

    return at != NULL && at != text && at[1] != '\0';
}

#endif
