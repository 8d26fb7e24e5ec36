/* Tasks, and the requests and replies that carry one, as VTODO (MS-OXOTASK). */
#include "calendar/item.h"
#include "util/report.h"

enum {
    STATUS_IN_PROGRESS = 1,
    STATUS_COMPLETE = 2,
    STATUS_WAITING = 3,
    PERCENT = 100
};

static const MapiMessage *find_task(Job *job)
{
    const GPtrArray *attachments = job->message->attachments;

    for (guint i = 0; i < attachments->len && job->method != ICAL_METHOD_PUBLISH; i++) {
        const MapiAttachment *attachment = attachments->pdata[i];

        if (attachment->embedded != NULL && mapi_message_is(attachment->embedded, "IPM.Task")) {
            job_absorb(job, attachment);
            return attachment->embedded;
        }
    }
    return job->message;
}

static void add_progress(icalcomponent *todo, const MapiProps *props)
{
    const int64_t status = mapi_get_int(props, PID_TASK_STATUS, 0);
    const bool complete = status == STATUS_COMPLETE || mapi_get_bool(props, PID_TASK_COMPLETE);
    const bool begun = status == STATUS_IN_PROGRESS || status == STATUS_WAITING;
    const double share = complete ? 1 : mapi_get_double(props, PID_PERCENT_COMPLETE, 0);
    int64_t completed;

    icalcomponent_add_property(todo, icalproperty_new_status(complete ? ICAL_STATUS_COMPLETED
                                                             : begun  ? ICAL_STATUS_INPROCESS
                                                                      : ICAL_STATUS_NEEDSACTION));
    if (share > 0 && share <= 1)
        icalcomponent_add_property(
            todo, icalproperty_new_percentcomplete((int)(share * 2 * PERCENT + 1) / 2));
    if (complete && clock_get(props, PID_TASK_DATE_COMPLETED, &completed))
        icalcomponent_add_property(todo, icalproperty_new_completed(clock_utc(completed)));
}

static bool add_rule(icalcomponent *todo, GBytes *blob, const int64_t *day, GError **error)
{
    g_autoptr(Pattern) pattern = pattern_of_task(blob, error);

    if (pattern == NULL)
        return false;
    if (day == NULL || !pattern_selects(pattern, *day))
        return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "iCalendar cannot express a task that has been moved off its pattern");
    /* The count includes tasks that are already done, so the rule ends by the last day. */
    const bool ends = !pattern->endless && clock_is_valid(pattern->last_day);
    const icaltimetype until = ends ? clock_date(pattern->last_day) : icaltime_null_time();
    g_autofree char *rule = pattern_rule(pattern, *day, until);

    item_add_rule(todo, rule);
    return true;
}

static void add_dates(Job *job, icalcomponent *todo, const MapiProps *props)
{
    GBytes *blob = mapi_get_binary(props, PID_TASK_RECURRENCE);
    const bool recurs = blob != NULL && mapi_get_int(props, PID_TASK_F_RECURRING, 1) != 0;
    int64_t due = 0;
    const bool has_due = clock_get(props, PID_TASK_DUE_DATE, &due);
    int64_t start = due;
    const bool has_start = clock_get(props, PID_TASK_START_DATE, &start) || (recurs && has_due);
    g_autoptr(GError) error = NULL;

    start = clock_nearest_midnight(start);
    if (has_start)
        event_add_wall(todo, ICAL_DTSTART_PROPERTY, start, NULL);
    if (has_due)
        event_add_wall(todo, ICAL_DUE_PROPERTY, clock_nearest_midnight(due), NULL);
    if (recurs && !add_rule(todo, blob, has_start ? &start : NULL, &error)) {
        report_warning(job->warnings, "only the task's next instance is given: %s", error->message);
        job->item->incomplete = true;
    }
}

void task_render(Job *job)
{
    const MapiMessage *task = find_task(job);
    icalcomponent *todo = icalcomponent_new_vtodo();
    g_autofree char *subject = mapi_message_subject(task);
    g_autofree char *body = job_body(job, task);
    int64_t reminder;

    icalcomponent_add_component(job->calendar, todo);
    item_add_identity(job, todo, task);
    item_add_text(todo, ICAL_SUMMARY_PROPERTY, subject);
    item_add_text(todo, ICAL_DESCRIPTION_PROPERTY, body);
    item_add_people(job, todo, job->message);
    item_add_labels(todo, task->props);
    add_dates(job, todo, task->props);
    add_progress(todo, task->props);
    if (!job_is_reply(job) && mapi_get_bool(task->props, PID_REMINDER_SET) &&
        clock_get(task->props, PID_REMINDER_TIME, &reminder))
        item_add_alarm(todo, (struct icaltriggertype){.time = clock_utc(reminder)});
}
