/* The checks of doctor for an archive on the network. None of them stores anything there. */
#include <string.h>

#include "setup/doctor.h"
#include "transport/s3.h"
#include "transport/smtp.h"
#include "util/utc.h"

enum {
    PROBE_SECONDS = 15
};

static const int never_abandon = 0;

/* Each server is tried alone, so that a dead backup shows before it is needed. */
static void check_server(Doctor *doctor, const ConfigDestination *server)
{
    SmtpClient client = {.abandon = &never_abandon};
    g_autoptr(GString) detail = g_string_new(NULL);
    const Outgoing envelope = {.destination = server,
                               .sender =
                                   server->envelope_sender != NULL ? server->envelope_sender : "",
                               .address = server->address,
                               .helo_name = doctor->config->helo_name};
    const SendResult result = smtp_send(&client, &envelope, detail);

    smtp_disconnect(&client);
    if (result == SEND_DELIVERED)
        doctor_say(doctor, FINDING_OK, NULL, "The archive %s takes mail for %s.", server->url,
                   server->address);
    else if (client.answered)
        doctor_say(doctor, FINDING_PROBLEM, "check address, envelope_sender and helo_name",
                   "The archive %s refuses mail for %s (%s): its records would stay in the spool.",
                   server->url, server->address, detail->str);
    else
        doctor_say(doctor, FINDING_PROBLEM,
                   "see that it runs, and check deliver, starttls, ca_file and the login",
                   "The archive %s does not answer as it should (%s): its records would wait in "
                   "the spool.",
                   server->url, detail->str);
}

static void check_servers(Doctor *doctor, const ConfigDestination *destination)
{
    for (guint i = 0; i < destination->locations->len; i++) {
        Location *location = destination->locations->pdata[i];
        g_autofree char *url = location_url(location);
        g_autoptr(GPtrArray) alone = g_ptr_array_new();
        ConfigDestination server = *destination;

        g_ptr_array_add(alone, location);
        server.url = url;
        server.locations = alone;
        server.transport = location->transport;
        check_server(doctor, &server);
    }
}

/* False if the bucket cannot lock. */
static bool check_lock(Doctor *doctor, S3Client *client, const ConfigDestination *bucket)
{
    g_autoptr(GString) detail = g_string_new(NULL);
    SendResult failure;
    const BucketLock lock = s3_ask_lock(client, bucket, &failure, detail);

    if (lock == BUCKET_LOCKS)
        doctor_say(doctor, FINDING_OK, NULL, "The bucket of %s can lock objects.", bucket->url);
    else if (lock == BUCKET_CANNOT_LOCK)
        doctor_say(doctor, FINDING_PROBLEM, "use a bucket with Object Lock, or remove retain",
                   "The bucket of %s cannot lock objects: its records would wait in the spool.",
                   bucket->url);
    else
        doctor_say(doctor, FINDING_WARNING, "allow the keys s3:GetBucketObjectLockConfiguration",
                   "Whether the bucket of %s can lock objects is not known (%s).", bucket->url,
                   detail->str);
    return lock != BUCKET_CANNOT_LOCK;
}

static void check_put(Doctor *doctor, S3Client *client, const ConfigDestination *bucket)
{
    g_autoptr(Rope) content = rope_new();
    g_autoptr(GString) detail = g_string_new(NULL);
    const Outgoing probe = {.destination = bucket,
                            .hostname = doctor->config->hostname,
                            .id = "doctor",
                            .time = utc_now(),
                            .content = content};

    rope_printf(content, "Subject: A test by mailscribe-ctl doctor\r\n\r\n");
    const bool allowed = s3_probe_put(client, &probe, detail) == SEND_DELIVERED;

    if (allowed && detail->len == 0)
        doctor_say(doctor, FINDING_OK, NULL, "The keys may store records in %s.", bucket->url);
    else if (allowed)
        doctor_say(
            doctor, FINDING_WARNING, "delete that object",
            "The server of %s ignores Content-MD5: it would not notice a damaged upload, and "
            "it has stored this test as %s.",
            bucket->url, detail->str);
    else
        doctor_say(doctor, FINDING_PROBLEM,
                   retention_is_set(&bucket->retention)
                       ? "allow the keys s3:PutObject and s3:PutObjectRetention"
                       : "allow the keys s3:PutObject",
                   "The archive %s refuses to store records (%s): they would wait in the spool.",
                   bucket->url, detail->str);
}

static void check_bucket(Doctor *doctor, const ConfigDestination *bucket)
{
    S3Client client = {.abandon = &never_abandon};
    g_auto(S3Listing) listing = {.prefix = s3_key(bucket, S3_MANIFESTS)};
    g_autoptr(GString) detail = g_string_new(NULL);
    SendResult failure;
    g_autoptr(GPtrArray) page = s3_list_page(&client, bucket, &listing, &failure, detail);
    const bool keys_known = page != NULL || strstr(detail->str, "AccessDenied") != NULL;

    if (page != NULL)
        doctor_say(doctor, FINDING_OK, NULL, "The archive %s accepts the keys.", bucket->url);
    else if (keys_known)
        doctor_say(doctor, FINDING_WARNING,
                   "allow the keys s3:ListBucket and s3:ListBucketVersions",
                   "The keys may not list %s, so fetch would fail.", bucket->url);
    else
        doctor_say(doctor, FINDING_PROBLEM,
                   "see that the bucket exists, and check endpoint, region, ca_file and the keys",
                   "The archive %s does not answer as it should (%s): its records would wait in "
                   "the spool.",
                   bucket->url, detail->str);
    bool usable = keys_known;

    if (usable && retention_is_set(&bucket->retention))
        usable = check_lock(doctor, &client, bucket);
    if (usable)
        check_put(doctor, &client, bucket);
    s3_disconnect(&client);
}

void doctor_check_archive(Doctor *doctor, const ConfigDestination *destination)
{
    ConfigDestination impatient = *destination;

    impatient.timeout = MIN(impatient.timeout, PROBE_SECONDS);
    if (impatient.transport == TRANSPORT_S3)
        check_bucket(doctor, &impatient);
    else
        check_servers(doctor, &impatient);
}
