/* See entry.h. */
#include "spool/entry.h"

#include <errno.h>
#include <inttypes.h>
#include <libdeflate.h>
#include <string.h>
#include <sys/stat.h>

#include "config/destination.h"
#include "util/state.h"

/* The format of a spool entry, which docs/formats.md describes. */

#define MAGIC "MSCRIBE\n"

enum {
    MAGIC_SIZE = sizeof MAGIC - 1,
    CHECKSUM_SIZE = 4,
    /* Every version ends with its number and the magic. */
    SIGNATURE_SIZE = 4 + MAGIC_SIZE,
    FOOTER_FIELDS_SIZE = 20,
    FOOTER_SIZE = FOOTER_FIELDS_SIZE + CHECKSUM_SIZE + SIGNATURE_SIZE,
    MAX_METADATA_SIZE = 256 << 20,
    MAX_RECORDS = 65535,
    /* EntryStatus.without_msg is stored as a further value of Unparsed, which implies it. */
    STORED_WITHOUT_MSG = 4,
    STRINGS_SIZE = 512,
    VERIFY_CHUNK_SIZE = 64 * 1024
};

EntryId entry_id_new(void)
{
    EntryId id;

    g_snprintf(id.text, sizeof id.text, "%014" PRIX64 "%08" PRIX32, (uint64_t)g_get_real_time(),
               g_random_int());
    return id;
}

bool entry_id_parse(const char *text, EntryId *id)
{
    if (strspn(text, "0123456789ABCDEF") != ENTRY_ID_LENGTH || text[ENTRY_ID_LENGTH] != '\0')
        return false;
    memcpy(id->text, text, sizeof id->text);
    return true;
}

uint32_t entry_checksum(uint32_t checksum, const void *data, size_t size)
{
    return size > 0 ? libdeflate_crc32(checksum, data, size) : checksum;
}

void entry_status_set_error(EntryStatus *status, const char *text)
{
    g_autofree char *printable = mailscribe_printable(text);
    const char *end = NULL;

    g_utf8_validate_len(printable, MIN(strlen(printable), sizeof status->error - 1), &end);
    memset(status->error, 0, sizeof status->error);
    memcpy(status->error, printable, (size_t)(end - printable));
}

static void pack_status(GByteArray *out, const EntryStatus *status)
{
    const guint start = out->len;

    pack_u8(out, (uint8_t)status->state);
    pack_u8(out, status->without_msg && status->unparsed == UNPARSED_NO
                     ? STORED_WITHOUT_MSG
                     : (uint8_t)status->unparsed);
    pack_u8(out, status->to_alternate);
    pack_u8(out, status->unreachable);
    pack_u32(out, status->attempts);
    pack_u64(out, (uint64_t)status->last_attempt);
    pack_data(out, status->error, sizeof status->error);
    pack_u32(out, entry_checksum(0, out->data + start, out->len - start));
}

/* A partly written status reads as waiting, which at worst repeats a delivery. */
static EntryStatus read_status(const uint8_t data[ENTRY_STATUS_SIZE])
{
    Cursor cursor = cursor_over_memory(data, ENTRY_STATUS_SIZE);
    EntryStatus status = {0};

    status.state = cursor_u8(&cursor);
    const uint8_t fallback = cursor_u8(&cursor);

    status.without_msg = fallback == STORED_WITHOUT_MSG;
    status.unparsed = status.without_msg ? UNPARSED_NO : fallback;
    status.to_alternate = cursor_u8(&cursor) != 0;
    status.unreachable = cursor_u8(&cursor) != 0;
    status.attempts = cursor_u32(&cursor);
    status.last_attempt = (int64_t)cursor_u64(&cursor);
    memcpy(status.error, data + cursor.offset, sizeof status.error - 1);
    cursor_skip(&cursor, sizeof status.error);
    if (cursor_u32(&cursor) != entry_checksum(0, data, ENTRY_STATUS_SIZE - CHECKSUM_SIZE) ||
        status.state > ENTRY_FAILED || status.unparsed > UNPARSED_FAULT)
        return (EntryStatus){.state = ENTRY_WAITING};
    return status;
}

bool entry_pack(GByteArray *out, uint64_t mail_size, uint32_t mail_checksum,
                const MailscribeEnvelope *envelope, const char *helo_name, const GPtrArray *rules,
                Unparsed unparsed, GError **error)
{
    const EntryStatus status = {.state = ENTRY_WAITING, .unparsed = unparsed};
    const guint start = out->len;

    encoding_put_envelope(out, envelope);
    encoding_put_text(out, helo_name);
    for (guint i = 0; i < rules->len; i++)
        entry_put_rule(out, rules->pdata[i]);
    const guint metadata_size = out->len - start;

    if (metadata_size > MAX_METADATA_SIZE || rules->len == 0 || rules->len > MAX_RECORDS) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_FAILED,
                    "cannot spool an envelope of %u bytes for %u destinations", metadata_size,
                    rules->len);
        return false;
    }
    const uint32_t checksum = entry_checksum(0, out->data + start, metadata_size);

    for (guint i = 0; i < rules->len; i++)
        pack_status(out, &status);
    const guint footer = out->len;

    pack_u64(out, mail_size);
    pack_u32(out, mail_checksum);
    pack_u32(out, metadata_size);
    pack_u32(out, rules->len);
    pack_u32(out, entry_checksum(checksum, out->data + footer, FOOTER_FIELDS_SIZE));
    pack_u32(out, ENTRY_VERSION);
    pack_data(out, MAGIC, MAGIC_SIZE);
    return true;
}

static bool damaged(GError **error, const char *why)
{
    g_set_error_literal(error, STATE_ERROR, STATE_ERROR_DAMAGED, why);
    return false;
}

static bool read_part(const Entry *entry, void *data, size_t size, uint64_t offset, GError **error)
{
    if (entry->image != NULL)
        memcpy(data, (const char *)g_bytes_get_data(entry->image, NULL) + offset, size);
    else if (!file_read_at(entry->fd, data, size, offset))
        return report_errno(error, errno, "cannot read the entry");
    return true;
}

static bool read_signature(Entry *entry, const uint8_t signature[SIGNATURE_SIZE], GError **error)
{
    Cursor cursor = cursor_over_memory(signature, SIGNATURE_SIZE);
    const uint32_t version = cursor_u32(&cursor);

    entry->version = version;
    if (!cursor_match(&cursor, MAGIC, MAGIC_SIZE) || version == 0)
        return damaged(error, "it does not end as an entry does");
    if (version <= ENTRY_VERSION)
        return true;
    g_set_error(error, STATE_ERROR, STATE_ERROR_NEWER,
                "its format is version %" PRIu32 ", and this release reads up to version %d",
                version, ENTRY_VERSION);
    return false;
}

static bool read_footer(Entry *entry, uint8_t footer[FOOTER_SIZE], GError **error)
{
    if (entry->file_size < FOOTER_SIZE)
        return damaged(error, "it is too short");
    return read_part(entry, footer, FOOTER_SIZE, entry->file_size - FOOTER_SIZE, error) &&
           read_signature(entry, footer + FOOTER_SIZE - SIGNATURE_SIZE, error);
}

static bool read_metadata(Entry *entry, const uint8_t footer[FOOTER_SIZE], GError **error)
{
    Cursor fields = cursor_over_memory(footer, FOOTER_SIZE);

    entry->mail_size = cursor_u64(&fields);
    entry->mail_checksum = cursor_u32(&fields);
    const uint32_t size = cursor_u32(&fields);
    const uint32_t count = cursor_u32(&fields);
    const uint64_t rest = size + (uint64_t)count * ENTRY_STATUS_SIZE + FOOTER_SIZE;

    if (size == 0 || size > MAX_METADATA_SIZE || count == 0 || count > MAX_RECORDS ||
        rest > entry->file_size || entry->mail_size != entry->file_size - rest)
        return damaged(error, "its parts do not add up to its size");
    g_autofree uint8_t *metadata = g_malloc(size);

    if (!read_part(entry, metadata, size, entry->mail_size, error))
        return false;
    if (cursor_u32(&fields) !=
        entry_checksum(entry_checksum(0, metadata, size), footer, FOOTER_FIELDS_SIZE))
        return damaged(error, "its envelope does not match its checksum");
    Cursor cursor = cursor_over_memory(metadata, size);

    entry->count = count;
    entry->records = g_new0(EntryRecord, count);
    entry->envelope =
        entry->version >= 3 ? encoding_get_envelope(&cursor) : encoding_get_old_envelope(&cursor);
    entry->helo_name = entry->version >= 3 ? encoding_get_text(&cursor) : NULL;
    for (uint32_t i = 0; i < count && !cursor.failed; i++)
        entry_get_rule(&cursor, entry->version, entry->strings, &entry->records[i].rule);
    if (cursor.failed || cursor_left(&cursor) != 0)
        return damaged(error, "its envelope is malformed");
    return true;
}

static uint64_t status_offset(const Entry *entry, uint32_t index)
{
    return entry->file_size - FOOTER_SIZE - (uint64_t)(entry->count - index) * ENTRY_STATUS_SIZE;
}

static bool read_statuses(Entry *entry, GError **error)
{
    const size_t size = (size_t)entry->count * ENTRY_STATUS_SIZE;
    g_autofree uint8_t *data = g_malloc(size);

    if (!read_part(entry, data, size, status_offset(entry, 0), error))
        return false;
    for (size_t i = 0; i < entry->count; i++)
        entry->records[i].status = read_status(data + i * ENTRY_STATUS_SIZE);
    return true;
}

bool entry_write_status(const Entry *entry, uint32_t index, int fd, GError **error)
{
    g_autoptr(GByteArray) data = g_byte_array_sized_new(ENTRY_STATUS_SIZE);

    pack_status(data, &entry->records[index].status);
    if (!file_write_at(fd, data->data, data->len, status_offset(entry, index)))
        return report_errno(error, errno, "cannot update the entry");
    return true;
}

static bool read_entry(Entry *entry, GError **error)
{
    uint8_t footer[FOOTER_SIZE] = {0};

    return read_footer(entry, footer, error) && read_metadata(entry, footer, error) &&
           read_statuses(entry, error);
}

static Entry *entry_new(const EntryId *id, int fd)
{
    const Entry entry = {.id = *id, .fd = fd, .strings = g_string_chunk_new(STRINGS_SIZE)};

    return g_memdup2(&entry, sizeof entry);
}

static bool measure_file(Entry *entry, GError **error)
{
    struct stat status;

    if (fstat(entry->fd, &status) != 0)
        return report_errno(error, errno, "cannot read the entry");
    entry->file_size = (uint64_t)status.st_size;
    return S_ISREG(status.st_mode) || damaged(error, "it is not a file");
}

Entry *entry_read(int fd, const EntryId *id, GError **error)
{
    g_autoptr(Entry) entry = entry_new(id, fd);

    return measure_file(entry, error) && read_entry(entry, error) ? g_steal_pointer(&entry) : NULL;
}

Entry *entry_parse(GBytes *image, const EntryId *id, GError **error)
{
    g_autoptr(Entry) entry = entry_new(id, -1);

    entry->image = g_bytes_ref(image);
    entry->file_size = g_bytes_get_size(image);
    return read_entry(entry, error) ? g_steal_pointer(&entry) : NULL;
}

void entry_free(Entry *entry)
{
    if (entry == NULL)
        return;
    file_close(entry->fd);
    g_bytes_unref(entry->image);
    mailscribe_envelope_free(entry->envelope);
    g_free(entry->helo_name);
    g_string_chunk_free(entry->strings);
    for (uint32_t i = 0; i < entry->count; i++)
        entry_clear_rule(&entry->records[i].rule);
    g_free(entry->records);
    g_free(entry);
}

/* The file is read and not mapped, so that a bad sector gives an error and not SIGBUS. */
bool entry_verify_mail(const Entry *entry, GError **error)
{
    if (entry->image != NULL)
        return true;
    g_autofree uint8_t *chunk = g_malloc(MIN(entry->mail_size, VERIFY_CHUNK_SIZE));
    uint32_t checksum = 0;

    for (uint64_t offset = 0; offset < entry->mail_size; offset += VERIFY_CHUNK_SIZE) {
        const size_t size = MIN(entry->mail_size - offset, VERIFY_CHUNK_SIZE);

        if (!read_part(entry, chunk, size, offset, error))
            return false;
        checksum = entry_checksum(checksum, chunk, size);
    }
    if (checksum != entry->mail_checksum)
        return damaged(error, "its mail does not match its checksum");
    return true;
}

GBytes *entry_mail(const Entry *entry, GError **error)
{
    if (entry->image != NULL)
        return g_bytes_new_from_bytes(entry->image, 0, entry->mail_size);
    return state_load(entry->fd, entry->mail_size, error);
}

bool entry_is_delivered(const Entry *entry)
{
    for (uint32_t i = 0; i < entry->count; i++) {
        if (entry->records[i].status.state != ENTRY_DELIVERED)
            return false;
    }
    return true;
}

/* The copy of a journal rule that a spool entry keeps for each of its records. */

/* These values are stored. */
G_STATIC_ASSERT(MAILSCRIBE_RECORD_RFC822 == 1 && MAILSCRIBE_RECORD_BOTH == 2);
G_STATIC_ASSERT(TRANSPORT_SMTP == 1 && TRANSPORT_SMTPS == 2);
G_STATIC_ASSERT(STARTTLS_REQUIRED == 1 && STARTTLS_OFF == 2);
G_STATIC_ASSERT(TRANSPORT_LMTP == 3 && TRANSPORT_MX == 4 && TRANSPORT_S3 == 5);
G_STATIC_ASSERT(LOCK_GOVERNANCE == 1 && COMPRESS_GZIP == 1 && COMPRESS_ZSTD == 2);
G_STATIC_ASSERT(FOLDERS_DAILY == 1 && FOLDERS_MONTHLY == 2);
G_STATIC_ASSERT(MANIFESTS_YES == 1 && MANIFESTS_NO == 2);
G_STATIC_ASSERT(RETAIN_FROM_YEAR_END == 1);

enum {
    SECONDS_PER_DAY = 24 * 60 * 60
};

typedef enum {
    FIELD_CHOICE, /* an enum, in one byte */
    FIELD_U16,
    FIELD_U32,
    FIELD_TEXT,
    FIELD_TEXTS,
} FieldType;

typedef struct {
    uint32_t since; /* the first version of the format that has it */
    FieldType type;
    size_t offset;   /* in a ConfigRule */
    uint8_t highest; /* of a choice */
} RuleField;

#define OF_RULE(member) .offset = offsetof(ConfigRule, member)
#define OF_DESTINATION(member) .offset = offsetof(ConfigRule, destination.member)

/* In the order in which they are stored. */
static const RuleField rule_fields[] = {
    {1, FIELD_CHOICE, OF_RULE(format), MAILSCRIBE_RECORD_BOTH},
    {1, FIELD_CHOICE, OF_DESTINATION(transport), TRANSPORT_S3},
    {1, FIELD_CHOICE, OF_DESTINATION(starttls), STARTTLS_OFF},
    {1, FIELD_U16, OF_DESTINATION(port)},
    {1, FIELD_U32, OF_DESTINATION(connections)},
    {1, FIELD_U32, OF_DESTINATION(timeout)},
    {1, FIELD_TEXT, OF_RULE(name)},
    {1, FIELD_TEXT, OF_RULE(from)},
    {1, FIELD_TEXT, OF_RULE(label)},
    {1, FIELD_TEXT, OF_DESTINATION(url)},
    {1, FIELD_TEXT, OF_DESTINATION(path)},
    {1, FIELD_TEXT, OF_DESTINATION(host)},
    {1, FIELD_TEXT, OF_DESTINATION(address)},
    {1, FIELD_TEXT, OF_DESTINATION(envelope_sender)},
    {1, FIELD_TEXT, OF_DESTINATION(ca_file)},
    {1, FIELD_TEXT, OF_DESTINATION(username)},

    {2, FIELD_CHOICE, OF_DESTINATION(manifests), MANIFESTS_NO},
    {2, FIELD_CHOICE, OF_DESTINATION(folders), FOLDERS_MONTHLY},
    {2, FIELD_CHOICE, OF_DESTINATION(compress), COMPRESS_ZSTD},
    {2, FIELD_CHOICE, OF_DESTINATION(lock), LOCK_GOVERNANCE},
    {2, FIELD_U32, OF_DESTINATION(retention.days)},
    {2, FIELD_TEXT, OF_DESTINATION(name_server)},
    {2, FIELD_TEXT, OF_DESTINATION(endpoint)},
    {2, FIELD_TEXT, OF_DESTINATION(region)},
    {2, FIELD_TEXTS, OF_RULE(withheld)},

    {3, FIELD_U32, OF_DESTINATION(retention.months)},
    {3, FIELD_CHOICE, OF_DESTINATION(retention.from), RETAIN_FROM_YEAR_END},
    {3, FIELD_TEXT, OF_DESTINATION(group)},
};

static void put_field(GByteArray *out, const RuleField *field, const ConfigRule *rule)
{
    const void *value = (const char *)rule + field->offset;

    switch (field->type) {
    case FIELD_CHOICE:
        pack_u8(out, (uint8_t) * (const unsigned *)value);
        break;
    case FIELD_U16:
        pack_u16(out, *(const uint16_t *)value);
        break;
    case FIELD_U32:
        pack_u32(out, *(const uint32_t *)value);
        break;
    case FIELD_TEXT:
        encoding_put_text(out, *(char *const *)value);
        break;
    case FIELD_TEXTS:
        encoding_put_texts(out, *(const GStrv *)value);
        break;
    }
}

void entry_put_rule(GByteArray *out, const ConfigRule *rule)
{
    for (size_t i = 0; i < G_N_ELEMENTS(rule_fields); i++)
        put_field(out, &rule_fields[i], rule);
}

/* The result belongs to `strings`. */
static char *read_string(Cursor *in, GStringChunk *strings)
{
    g_autofree char *text = encoding_get_text(in);

    return text != NULL ? g_string_chunk_insert(strings, text) : NULL;
}

static void get_field(Cursor *in, const RuleField *field, GStringChunk *strings, ConfigRule *rule)
{
    void *value = (char *)rule + field->offset;

    switch (field->type) {
    case FIELD_CHOICE:
        *(unsigned *)value = encoding_get_choice(in, field->highest);
        break;
    case FIELD_U16:
        *(uint16_t *)value = cursor_u16(in);
        break;
    case FIELD_U32:
        *(uint32_t *)value = cursor_u32(in);
        break;
    case FIELD_TEXT:
        *(char **)value = read_string(in, strings);
        break;
    case FIELD_TEXTS:
        *(GStrv *)value = encoding_get_texts(in);
        break;
    }
}

static bool is_complete(const ConfigDestination *to)
{
    if (to->transport == TRANSPORT_S3)
        return to->host != NULL && to->endpoint != NULL && to->region != NULL &&
               to->username != NULL;
    if (to->transport == TRANSPORT_MAILDIR)
        return to->path != NULL;
    return to->host != NULL || (to->transport == TRANSPORT_LMTP && to->path != NULL);
}

void entry_get_rule(Cursor *in, uint32_t version, GStringChunk *strings, ConfigRule *rule)
{
    ConfigDestination *destination = &rule->destination;

    for (size_t i = 0; i < G_N_ELEMENTS(rule_fields) && rule_fields[i].since <= version; i++)
        get_field(in, &rule_fields[i], strings, rule);
    if (version == 1 && destination->transport > TRANSPORT_SMTPS)
        in->failed = true;
    if (version == 2) {
        /* It has the period in seconds. */
        const uint32_t seconds = destination->retention.days;

        destination->retention.days = seconds / SECONDS_PER_DAY + (seconds % SECONDS_PER_DAY != 0);
    }
    if (rule->name == NULL || destination->url == NULL || !is_complete(destination))
        in->failed = true;
    if (!in->failed && config_is_mail_server(destination))
        destination->locations = locations_parse(destination->url, NULL);
}

void entry_clear_rule(ConfigRule *rule)
{
    g_clear_pointer(&rule->withheld, g_strfreev);
    g_clear_pointer(&rule->destination.locations, g_ptr_array_unref);
}

ConfigDestination entry_copy_destination(const ConfigDestination *destination,
                                         GStringChunk *strings)
{
    ConfigRule rule = {.name = (char *)"", .destination = *destination};
    g_autoptr(GByteArray) stored = g_byte_array_new();

    entry_put_rule(stored, &rule);
    Cursor in = cursor_over_memory(stored->data, stored->len);

    rule = (ConfigRule){0};
    entry_get_rule(&in, ENTRY_VERSION, strings, &rule);
    return rule.destination;
}
