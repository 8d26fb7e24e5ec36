/* See model-equal.h. */
#include "support/model-equal.h"

#include <string.h>

static bool values_equal(MapiType type, const MapiValue *a, const MapiValue *b)
{
    if (type == MAPI_STRING)
        return strcmp(a->string, b->string) == 0;
    return mapi_scalar_size(type) > 0 ? a->bits == b->bits : g_bytes_equal(a->bytes, b->bytes);
}

static const char *prop_loss(const MapiProp *expected, const MapiProp *actual)
{
    if (actual == NULL)
        return "is missing";
    if (actual->type != expected->type || actual->multiple != expected->multiple)
        return "has another type";
    if (actual->count != expected->count)
        return "has another number of values";
    for (size_t i = 0; i < expected->count; i++) {
        if (!values_equal(expected->type, &expected->values[i], &actual->values[i]))
            return "has another value";
    }
    return NULL;
}

static char *props_loss(const MapiProps *expected, const MapiProps *actual)
{
    for (size_t i = 0; i < mapi_props_count(expected); i++) {
        const MapiProp *prop = mapi_props_at(expected, i);
        const char *loss = prop_loss(prop, mapi_find(actual, &prop->key));
        const char *name = prop->key.name != NULL ? prop->key.name : mapi_key_label(&prop->key);

        if (loss != NULL)
            return g_strdup_printf("property 0x%04X (%s) of type 0x%04X %s", prop->key.id,
                                   name != NULL ? name : "unnamed", prop->type, loss);
    }
    return NULL;
}

static char *attachment_loss(const MapiAttachment *expected, const MapiAttachment *actual)
{
    if ((expected->embedded == NULL) != (actual->embedded == NULL))
        return g_strdup("only one is an embedded message");
    char *loss = props_loss(expected->props, actual->props);

    return loss != NULL || expected->embedded == NULL
               ? loss
               : model_loss(expected->embedded, actual->embedded);
}

char *model_loss(const MapiMessage *expected, const MapiMessage *actual)
{
    if (actual->recipients->len != expected->recipients->len)
        return g_strdup_printf("%u recipients for %u", actual->recipients->len,
                               expected->recipients->len);
    if (actual->attachments->len != expected->attachments->len)
        return g_strdup_printf("%u attachments for %u", actual->attachments->len,
                               expected->attachments->len);
    for (guint i = 0; i < expected->recipients->len; i++) {
        g_autofree char *loss =
            props_loss(expected->recipients->pdata[i], actual->recipients->pdata[i]);

        if (loss != NULL)
            return g_strdup_printf("recipient %u: %s", i, loss);
    }
    for (guint i = 0; i < expected->attachments->len; i++) {
        g_autofree char *loss =
            attachment_loss(expected->attachments->pdata[i], actual->attachments->pdata[i]);

        if (loss != NULL)
            return g_strdup_printf("attachment %u: %s", i, loss);
    }
    return props_loss(expected->props, actual->props);
}

void assert_model_kept(const MapiMessage *expected, const MapiMessage *actual)
{
    g_autofree char *loss = model_loss(expected, actual);

    g_assert_cmpstr(loss, ==, NULL);
}

void assert_model_equal(const MapiMessage *expected, const MapiMessage *actual)
{
    assert_model_kept(expected, actual);
    g_autofree char *gain = model_loss(actual, expected);

    g_assert_cmpstr(gain, ==, NULL);
}
