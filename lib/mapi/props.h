/*
 * A set of typed properties, in the order in which they were first set, one value for each key.
 * Strings are always valid UTF-8: readers decode, and writers choose an encoding.
 */
#ifndef MAPI_PROPS_H
#define MAPI_PROPS_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/*
 * A key identifies a property, apart from its type. properties.def lists those that we know; each
 * is a constant such as PID_SUBJECT that converts to `const MapiKey *`.
 */

enum {
    MAPI_GUID_SIZE = 16,
    MAPI_FIRST_NAMED_ID = 0x8000
};

/* In the byte order of the formats. */
typedef struct {
    uint8_t bytes[MAPI_GUID_SIZE];
} MapiGuid;

extern const MapiGuid PS_MAPI, PS_PUBLIC_STRINGS, PS_INTERNET_HEADERS, PS_APPOINTMENT, PS_TASK,
    PS_ADDRESS, PS_COMMON, PS_MEETING, PS_MAILSCRIBE;

typedef struct {
    const MapiGuid *set; /* NULL for a tagged property */
    uint32_t id;         /* the tag's id, or the number within `set`; 0 with a name */
    const char *name;    /* UTF-8, for a property that is named by a string */
} MapiKey;

#define TAGGED(symbol, label, id) extern const MapiKey PID_##symbol[1];
#define NUMBERED(symbol, label, set, id) extern const MapiKey PID_##symbol[1];
#define NAMED(symbol, label, set, name) extern const MapiKey PID_##symbol[1];
#include "mapi/properties.def"

bool mapi_guid_equal(const MapiGuid *a, const MapiGuid *b);
/* As 00020328-0000-0000-c000-000000000046. The caller frees the result. */
char *mapi_guid_text(const MapiGuid *guid);

/* For a GHashTable of MapiKey. Names in PS_INTERNET_HEADERS ignore case. */
guint mapi_key_hash(gconstpointer key);
gboolean mapi_key_equal(gconstpointer a, gconstpointer b);

/* Microsoft's name for the property, static, or NULL if we do not know it. */
const char *mapi_key_label(const MapiKey *key);

typedef enum {
    MAPI_INT16 = 0x0002,
    MAPI_INT32 = 0x0003,
    MAPI_FLOAT = 0x0004,
    MAPI_DOUBLE = 0x0005,
    MAPI_CURRENCY = 0x0006,
    MAPI_APPTIME = 0x0007,
    MAPI_ERROR = 0x000A,
    MAPI_BOOLEAN = 0x000B,
    MAPI_OBJECT = 0x000D, /* an OLE storage, held as a whole compound file */
    MAPI_INT64 = 0x0014,
    MAPI_STRING8 = 0x001E, /* in the formats only; the model has MAPI_STRING */
    MAPI_STRING = 0x001F,
    MAPI_TIME = 0x0040,
    MAPI_GUID = 0x0048,
    MAPI_BINARY = 0x0102,
} MapiType;

enum {
    MAPI_MULTIPLE = 0x1000 /* the formats' flag on a type */
};

/* The size of a type whose value is in `bits`, or 0 for any other. */
size_t mapi_scalar_size(MapiType type);

typedef union {
    uint64_t bits; /* scalars as stored, zero-extended; a boolean is 0 or 1 */
    char *string;
    GBytes *bytes; /* binary, GUID and object */
} MapiValue;

typedef struct {
    MapiKey key;
    MapiType type;
    bool multiple;
    size_t count; /* 1 unless `multiple` */
    MapiValue *values;
} MapiProp;

typedef struct MapiProps MapiProps;

/* The caller owns the result. */
MapiProps *mapi_props_new(void);
void mapi_props_free(MapiProps *props);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(MapiProps, mapi_props_free)

size_t mapi_props_count(const MapiProps *props);
/* Both return a borrowed property, valid until its key is set again or removed. */
const MapiProp *mapi_props_at(const MapiProps *props, size_t index);
const MapiProp *mapi_find(const MapiProps *props, const MapiKey *key);

/* Getters take single values only, and borrow. Absent or of another type gives NULL or fallback. */
const char *mapi_get_string(const MapiProps *props, const MapiKey *key);
/* As mapi_get_string, but an empty string counts as absent. */
const char *mapi_get_text(const MapiProps *props, const MapiKey *key);
GBytes *mapi_get_binary(const MapiProps *props, const MapiKey *key);
GBytes *mapi_get_object(const MapiProps *props, const MapiKey *key);
/* Any integer or boolean, sign-extended. */
int64_t mapi_get_int(const MapiProps *props, const MapiKey *key, int64_t fallback);
bool mapi_get_bool(const MapiProps *props, const MapiKey *key);
double mapi_get_double(const MapiProps *props, const MapiKey *key, double fallback);
/* As Unix time. False also for the values that mean "no date": 0, and the year 4500 or later. */
bool mapi_get_time(const MapiProps *props, const MapiKey *key, int64_t *unix_time);

/* The Windows code page of 8-bit text inside binary values, or CODEPAGE_UNKNOWN. */
uint32_t mapi_ansi_codepage(const MapiProps *props);

/* Setters replace, and copy or reference their arguments. A NULL value sets nothing. */
void mapi_set_string(MapiProps *props, const MapiKey *key, const char *value);
void mapi_set_binary(MapiProps *props, const MapiKey *key, GBytes *value);
void mapi_set_data(MapiProps *props, const MapiKey *key, const void *data, size_t size);
void mapi_set_int(MapiProps *props, const MapiKey *key, int32_t value);
void mapi_set_bool(MapiProps *props, const MapiKey *key, bool value);
void mapi_set_time(MapiProps *props, const MapiKey *key, int64_t unix_time);

/* These take over what the values point to; the array itself stays the caller's. */
void mapi_take(MapiProps *props, const MapiKey *key, MapiType type, MapiValue value);
void mapi_take_multiple(MapiProps *props, const MapiKey *key, MapiType type,
                        const MapiValue *values, size_t count);
/* Frees what a value that was never handed over points to. */
void mapi_value_clear(MapiType type, MapiValue *value);

void mapi_remove(MapiProps *props, const MapiKey *key);

/* Between Unix time and 100 ns units since 1601. */
uint64_t mapi_time_from_unix(int64_t unix_time);
int64_t mapi_time_to_unix(uint64_t filetime);

#endif
