/* The one table of configuration keys: where each goes, what it takes, and its default. */
#ifndef CONFIG_KEYS_H
#define CONFIG_KEYS_H

#include "config/config.h"

#define JOURNAL_SECTION "journal"

typedef enum {
    VALUE_BOOLEAN,   /* bool */
    VALUE_CHOICE,    /* an enum, by its place in `choices` */
    VALUE_COUNT,     /* uint32_t */
    VALUE_DURATION,  /* uint32_t */
    VALUE_MODE,      /* uint32_t */
    VALUE_SIZE,      /* uint64_t */
    VALUE_RETENTION, /* Retention */
    VALUE_TEXT,      /* char *, as are all before the lists */
    VALUE_PATH,
    VALUE_HOST,
    VALUE_GROUP, /* of this machine */
    VALUE_ADDRESS,
    VALUE_MAILBOX, /* an address, or Name <address> */
    VALUE_DELIMITERS,
    VALUE_SOCKET,
    VALUE_URL,
    VALUE_HTTP_URL,
    VALUE_PEOPLE,      /* AddressSet *; this and all that follow are lists */
    VALUE_DOMAINS,     /* AddressSet * */
    VALUE_NETWORKS,    /* GArray * of Network */
    VALUE_WORDS,       /* GStrv */
    VALUE_ALIAS_FILES, /* GPtrArray * of Watched */
    VALUE_VIRTUAL_FILES,
} ValueType;

typedef struct {
    const char *section;
    const char *name;
    ValueType type;
    size_t offset;        /* in a RuleDraft for JOURNAL_SECTION, else in the Config */
    const char *fallback; /* the default as it would be typed, unless it is computed or none */
    uint64_t min;
    uint64_t max;
    const char *const *choices;
} Key;

/* A rule while its section is being read. */
typedef struct {
    ConfigRule rule;
    char *alternate_url;
    char *alternate_address;
    ConfigDestination alternate; /* borrows its strings from the members above */
} RuleDraft;

/* Ends with a key that has no name. */
extern const Key config_keys[];

/* Names are in lower case. Returns a row of the table, or NULL. */
const Key *keys_find(const char *section, const char *name);
/* The known section that `name` is or was probably meant to be, static, or NULL. */
const char *keys_nearest_section(const char *name);
/* The key that was probably meant, in `section` if there is one, or NULL. */
const Key *keys_nearest(const char *section, const char *name);

/* Turns the text of a setting into the field that its key names. */

/* A list may be given in several settings or lines, which add up. */
bool value_is_list(const Key *key);

/*
 * Stores `text` in `base`, a Config or a RuleDraft. Relative paths start at `folder`. An error
 * says what was expected, and leaves the place and the key to the caller.
 */
bool value_store(const Key *key, void *base, const char *text, const char *folder, GError **error);

/* Frees what the key's field in `base` holds. */
void value_clear(const Key *key, void *base);

#endif
