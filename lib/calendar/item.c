/* Properties that events and tasks have in common. See item.h. */
#include "calendar/item.h"

#include <string.h>

#include "util/text.h"

enum {
    MAX_ADDRESS_LENGTH = 320
};

bool job_is_reply(const Job *job)
{
    return job->method == ICAL_METHOD_REPLY || job->method == ICAL_METHOD_COUNTER;
}

char *job_body(const Job *job, const MapiMessage *message)
{
    g_autofree char *text = job->body_text(message, job->context);

    return item_is_blank(text) ? NULL : g_strstrip(g_steal_pointer(&text));
}

void job_absorb(Job *job, const MapiAttachment *attachment)
{
    if (attachment->embedded->attachments->len == 0)
        g_ptr_array_add(job->item->absorbed, (gpointer)attachment);
}

char *item_clean_text(const char *text)
{
    char *clean = text_with_newlines(text, "\n");

    for (char *at = clean; *at != '\0'; at++) {
        if (g_ascii_iscntrl(*at) && *at != '\n' && *at != '\t')
            *at = ' ';
    }
    return clean;
}

bool item_is_blank(const char *text)
{
    g_autofree char *line = text != NULL ? text_one_line(text) : NULL;

    return text_is_blank(line);
}

char *item_mailto(const char *address)
{
    const char *at = address != NULL ? strrchr(address, '@') : NULL;

    if (at == NULL || at == address || at[1] == '\0' || strlen(address) > MAX_ADDRESS_LENGTH ||
        strpbrk(address, "\r\n<>") != NULL)
        return NULL;
    g_autofree char *escaped = g_uri_escape_string(address, "@!$&'*+=/", FALSE);

    return g_strconcat("mailto:", escaped, NULL);
}

void item_add_text(icalcomponent *component, icalproperty_kind kind, const char *text)
{
    if (item_is_blank(text))
        return;
    g_autofree char *clean = item_clean_text(text);
    icalproperty *property = icalproperty_new(kind);

    icalproperty_set_value(property, icalvalue_new_text(clean));
    icalcomponent_add_property(component, property);
}

void item_add_extension(icalcomponent *component, const char *name, const char *value)
{
    icalproperty *property = icalproperty_new_x(value);

    icalproperty_set_x_name(property, name);
    icalcomponent_add_property(component, property);
}

void item_add_rule(icalcomponent *component, const char *rule)
{
    icalproperty *property = icalproperty_new(ICAL_RRULE_PROPERTY);

    icalproperty_set_value(property, icalvalue_new_from_string(ICAL_RECUR_VALUE, rule));
    icalcomponent_add_property(component, property);
}

static void add_categories(icalcomponent *component, const MapiProp *keywords)
{
    if (keywords == NULL || keywords->type != MAPI_STRING)
        return;
    for (size_t i = 0; i < keywords->count; i++) {
        /* libical does not escape the separators, which Outlook forbids in a category. */
        g_autofree char *category =
            g_strdelimit(text_one_line(keywords->values[i].string), ",;", ' ');

        item_add_text(component, ICAL_CATEGORIES_PROPERTY, category);
    }
}

void item_add_labels(icalcomponent *component, const MapiProps *props)
{
    const int64_t sensitivity = mapi_get_int(props, PID_SENSITIVITY, 0);
    const int64_t importance = mapi_get_int(props, PID_IMPORTANCE, -1);
    icalproperty_class class = ICAL_CLASS_PUBLIC;

    if (sensitivity == SENSITIVITY_CONFIDENTIAL)
        class = ICAL_CLASS_CONFIDENTIAL;
    else if (sensitivity >= SENSITIVITY_PERSONAL || mapi_get_bool(props, PID_PRIVATE))
        class = ICAL_CLASS_PRIVATE;
    icalcomponent_add_property(component, icalproperty_new_class(class));
    if (importance == IMPORTANCE_HIGH || importance == IMPORTANCE_LOW)
        icalcomponent_add_property(
            component, icalproperty_new_priority(importance == IMPORTANCE_HIGH ? PRIORITY_HIGHEST
                                                                               : PRIORITY_LOWEST));
    add_categories(component, mapi_find(props, PID_KEYWORDS));
}

void item_add_alarm(icalcomponent *component, struct icaltriggertype trigger)
{
    icalcomponent *alarm = icalcomponent_new_valarm();

    icalcomponent_add_property(alarm, icalproperty_new_action(ICAL_ACTION_DISPLAY));
    icalcomponent_add_property(alarm, icalproperty_new_description("Reminder"));
    icalcomponent_add_property(alarm, icalproperty_new_trigger(trigger));
    icalcomponent_add_component(component, alarm);
}
