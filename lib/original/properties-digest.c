/*
 * A digest of what a reader of the .msg sees, since most of that could be edited without
 * touching the original. The lists and their order are part of the stored format. See private.h.
 */
#include <string.h>

#include "cfb/cfb.h"
#include "original/private.h"

enum {
    HOLDS_DATA = 0,
    HOLDS_MESSAGE = 1,
    HOLDS_STORAGE = 2
};

/* A value of another type, an empty one and none at all are the same to the digest. */
typedef struct {
    const MapiKey *key;
    MapiType type;
} Field;

typedef struct {
    Sha256 context;
    GHashTable *reproduced;
} Hash;

static const Field message_fields[] = {
    {PID_MESSAGE_CLASS, MAPI_STRING},
    {PID_SUBJECT, MAPI_STRING},
    {PID_SUBJECT_PREFIX, MAPI_STRING},
    {PID_NORMALIZED_SUBJECT, MAPI_STRING},
    {PID_SENT_REPRESENTING_NAME, MAPI_STRING},
    {PID_SENT_REPRESENTING_EMAIL_ADDRESS, MAPI_STRING},
    {PID_SENT_REPRESENTING_SMTP_ADDRESS, MAPI_STRING},
    {PID_SENT_REPRESENTING_ENTRY_ID, MAPI_BINARY},
    {PID_SENDER_NAME, MAPI_STRING},
    {PID_SENDER_EMAIL_ADDRESS, MAPI_STRING},
    {PID_SENDER_SMTP_ADDRESS, MAPI_STRING},
    {PID_SENDER_ENTRY_ID, MAPI_BINARY},
    {PID_REPLY_RECIPIENT_ENTRIES, MAPI_BINARY},
    {PID_DISPLAY_TO, MAPI_STRING},
    {PID_DISPLAY_CC, MAPI_STRING},
    {PID_DISPLAY_BCC, MAPI_STRING},
    {PID_CLIENT_SUBMIT_TIME, MAPI_TIME},
    {PID_MESSAGE_DELIVERY_TIME, MAPI_TIME},
    {PID_IMPORTANCE, MAPI_INT32},
    {PID_SENSITIVITY, MAPI_INT32},
    {PID_INTERNET_MESSAGE_ID, MAPI_STRING},
    {PID_TRANSPORT_MESSAGE_HEADERS, MAPI_STRING},
    {PID_BODY, MAPI_STRING},
    {PID_HTML, MAPI_BINARY},
    {PID_RTF_COMPRESSED, MAPI_BINARY},
    {PID_LOCATION, MAPI_STRING},
    {PID_APPOINTMENT_START_WHOLE, MAPI_TIME},
    {PID_APPOINTMENT_END_WHOLE, MAPI_TIME},
    {NULL, 0},
};

static const Field recipient_fields[] = {
    {PID_RECIPIENT_TYPE, MAPI_INT32}, {PID_DISPLAY_NAME, MAPI_STRING},
    {PID_EMAIL_ADDRESS, MAPI_STRING}, {PID_SMTP_ADDRESS, MAPI_STRING},
    {PID_ENTRY_ID, MAPI_BINARY},      {NULL, 0},
};

static const Field attachment_fields[] = {
    {PID_DISPLAY_NAME, MAPI_STRING},
    {PID_ATTACH_LONG_FILENAME, MAPI_STRING},
    {PID_ATTACH_FILENAME, MAPI_STRING},
    {PID_ATTACH_CONTENT_ID, MAPI_STRING},
    {PID_ATTACHMENT_HIDDEN, MAPI_BOOLEAN},
    {PID_ATTACH_DATA, MAPI_BINARY},
    {NULL, 0},
};

static void hash_number(Hash *hash, uint64_t number)
{
    const uint64_t little = GUINT64_TO_LE(number);

    checksum_add(&hash->context, &little, sizeof little);
}

static void hash_data(Hash *hash, const void *data, size_t size)
{
    hash_number(hash, size);
    if (size > 0)
        checksum_add(&hash->context, data, size);
}

static void hash_field(Hash *hash, const MapiProps *props, const Field *field)
{
    const MapiProp *prop = mapi_find(props, field->key);

    if (prop == NULL || prop->multiple || prop->type != field->type)
        hash_number(hash, 0);
    else if (mapi_scalar_size(field->type) > 0)
        hash_number(hash, prop->values->bits);
    else if (g_hash_table_contains(hash->reproduced, prop))
        hash_number(hash, source_value(prop).size);
    else
        hash_data(hash, source_value(prop).data, source_value(prop).size);
}

static void hash_fields(Hash *hash, const MapiProps *props, const Field *fields)
{
    for (; fields->key != NULL; fields++)
        hash_field(hash, props, fields);
}

/* The children of a storage that was read are in the order of the format. */
static void hash_storage(Hash *hash, const CfbNode *storage)
{
    hash_number(hash, storage->children->len);
    for (guint i = 0; i < storage->children->len; i++) {
        const CfbNode *child = storage->children->pdata[i];

        hash_data(hash, child->name, strlen(child->name));
        hash_number(hash, child->data == NULL);
        if (child->data == NULL)
            hash_storage(hash, child);
        else
            hash_data(hash, g_bytes_get_data(child->data, NULL), g_bytes_get_size(child->data));
    }
}

static void hash_message(Hash *hash, const MapiMessage *message)
{
    hash_fields(hash, message->props, message_fields);
    hash_number(hash, message->recipients->len);
    for (guint i = 0; i < message->recipients->len; i++)
        hash_fields(hash, message->recipients->pdata[i], recipient_fields);
    hash_number(hash, message->attachments->len);
    for (guint i = 0; i < message->attachments->len; i++) {
        const MapiAttachment *attachment = message->attachments->pdata[i];
        GBytes *object = mapi_get_object(attachment->props, PID_ATTACH_DATA);
        g_autoptr(CfbNode) storage = object != NULL ? cfb_read(object, NULL) : NULL;

        hash_fields(hash, attachment->props, attachment_fields);
        if (attachment->embedded != NULL) {
            hash_number(hash, HOLDS_MESSAGE);
            hash_message(hash, attachment->embedded);
        } else if (storage != NULL) {
            hash_number(hash, HOLDS_STORAGE);
            hash_storage(hash, storage);
        } else {
            hash_number(hash, HOLDS_DATA);
        }
    }
}

void properties_digest(const MapiMessage *message, GHashTable *reproduced,
                       uint8_t digest[SHA256_SIZE])
{
    Hash hash = {.reproduced = reproduced};

    checksum_begin(&hash.context);
    hash_message(&hash, message);
    checksum_end(&hash.context, digest);
}
