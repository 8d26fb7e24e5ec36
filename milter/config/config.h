/*
 * The configuration: an immutable, reference-counted snapshot of one file. A reload makes a new
 * one, and work in progress keeps the one that it began with. Sizes are bytes, times are seconds.
 */
#ifndef CONFIG_CONFIG_H
#define CONFIG_CONFIG_H

#include "address/address-set.h"
#include "postfix/instance.h"
#include "util/retention.h"

#include <mailscribe.h>

#define CONFIG_DEFAULT_PATH SYSCONFDIR "/mailscribe/mailscribe.conf"

typedef enum {
    TRANSPORT_MAILDIR,
    TRANSPORT_SMTP,
    TRANSPORT_SMTPS,
    TRANSPORT_LMTP,
    TRANSPORT_MX,
    TRANSPORT_S3,
} Transport;

typedef enum {
    STARTTLS_AUTO, /* required, unless the host is a loopback address and there is no login */
    STARTTLS_REQUIRED,
    STARTTLS_OFF,
} Starttls;

typedef enum {
    MANIFESTS_AUTO, /* yes, unless they would arrive as mail */
    MANIFESTS_YES,
    MANIFESTS_NO,
} Manifests;

typedef enum {
    FOLDERS_NONE,
    FOLDERS_DAILY,
    FOLDERS_MONTHLY,
} MaildirFolders;

typedef enum {
    COMPRESS_NONE,
    COMPRESS_GZIP,
    COMPRESS_ZSTD,
} Compression;

typedef enum {
    LOCK_COMPLIANCE,
    LOCK_GOVERNANCE,
} ObjectLock;

/*
 * Where records go. Strings that are not set are NULL. A new setting needs a row in config/keys.c,
 * which frees it, and one in spool/entry.c if a record is to keep it once its rule is gone.
 */
typedef struct ConfigDestination {
    char *url; /* the value of "deliver", in canonical form */
    GPtrArray
        *locations; /* its items, of Location; in a spool entry, NULL unless they are servers */
    Transport transport; /* like the next three, of the first item */
    char *path;          /* of a Maildir or an LMTP socket, or the prefix in a bucket */
    char *host;          /* or the bucket */
    uint16_t port;
    char *address;         /* RCPT TO */
    char *envelope_sender; /* MAIL FROM; NULL for the null sender */
    Starttls starttls;
    char *ca_file;
    char *username;
    char *password_file;
    char *password; /* read from password_file */
    uint32_t connections;
    uint32_t timeout;
    Manifests manifests;
    char *name_server; /* for MX look-ups; NULL for the system's */
    char *endpoint;    /* of S3: http(s)://host[:port] */
    char *region;
    Retention retention;
    char *group; /* may read a Maildir */
    ObjectLock lock;
    MaildirFolders folders;
    Compression compress;
    struct ConfigDestination *alternate; /* for records that are refused for good */
} ConfigDestination;

typedef enum {
    SCOPE_ALL,
    SCOPE_INTERNAL,
    SCOPE_EXTERNAL,
} Scope;

typedef enum {
    BCC_ALL,
    BCC_COVERED,
} BccShown;

typedef struct {
    char *name;
    ConfigDestination destination;
    MailscribeRecordFormat format;
    char *from;
    char *label;
    Scope scope;
    AddressSet *people; /* NULL for everyone */
    AddressSet *exclude;
    AddressSet *legal_hold;
    char *hold_warning; /* why legal_hold may not hold what was meant, or NULL */
    BccShown bcc;
    /* Only in the copy that is made for one message: MailscribeRecordOptions.withheld. */
    GStrv withheld;
} ConfigRule;

typedef enum {
    TNEF_MODE_REPLACE,
    TNEF_MODE_ADD,
    TNEF_MODE_OFF,
} TnefMode;

typedef enum {
    DKIM_SIGNED_LOCAL,
    DKIM_SIGNED_ALWAYS,
    DKIM_SIGNED_NEVER,
} DkimSigned;

typedef struct {
    char *path;

    char *socket; /* in libmilter's spelling */
    uint32_t socket_mode;
    char *socket_group;
    char *user;
    char *state_dir;
    char *hostname;  /* the node's name in object names, keys and chains */
    char *helo_name; /* fully qualified */
    uint32_t max_concurrent_messages;
    uint64_t max_message_size; /* larger mail is not parsed: it passes as it came, journaled */
    uint32_t drain_timeout;
    bool log_subjects;
    char *metrics_file;
    char *token_key_file;
    AddressSet *local_domains; /* like every AddressSet here, NULL when it is not set */
    GArray *internal_clients;  /* of Network */

    uint32_t workers;
    uint32_t worker_timeout;
    uint64_t worker_memory;
    uint32_t worker_jobs;

    uint64_t spool_max_size;
    uint64_t spool_min_free;
    uint32_t retry_min;
    uint32_t retry_max;

    TnefMode tnef_mode;
    uint64_t max_converted_size; /* 0 if it follows from Postfix's limit */
    DkimSigned dkim_signed;
    AddressSet *exempt_senders;
    AddressSet *exempt_recipients;
    GStrv blocked_types; /* in lower case; NULL for the default list */
    char *rspamd_url;
    uint32_t originals_lifetime;
    uint64_t originals_max_size;

    char *postfix_folder;     /* if set, Postfix supplies each setting of expansion that is not */
    PostfixInstance *postfix; /* the one in that folder, or else the default one */
    GPtrArray *aliases;       /* of Watched; see tables.h */
    GPtrArray *virtuals;      /* likewise */
    WatchedPool *includes;
    AddressSet *alias_domains;
    char *origin;
    char *recipient_delimiter; /* each of its characters is one; may be empty */
    bool trust_orcpt;

    bool sign;
    char *signing_domain;
    uint32_t seal_interval;
    char *timestamp_url;

    GPtrArray *rules;    /* of ConfigRule */
    GPtrArray *warnings; /* of strings: what is valid in the file, but may not be meant */
} Config;

/* An error says file:line, the key and what was expected. The caller owns the result. */
Config *config_load(const char *path, GError **error);
/* As config_load, for the bytes of the file at `path`. */
Config *config_parse(const char *path, GBytes *content, GError **error);
/* Returns `config`, with one more reference. Both are safe from any thread. */
Config *config_ref(Config *config);
void config_unref(Config *config);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Config, config_unref)

/* Whether local_domains, or Postfix, says which domains are ours. */
bool config_knows_domains(const Config *config);

/* Whether Postfix, or `aliases` or `virtual`, says which addresses are forwarded. */
bool config_knows_aliases(const Config *config);

/* Borrowed, or NULL. Names ignore case. */
const ConfigRule *config_find_rule(const Config *config, const char *name);

/* False for a Maildir and a bucket. */
bool config_is_mail_server(const ConfigDestination *destination);

/* True if a record for one is a record for the other: the same URL and the same address. */
bool config_same_destination(const ConfigDestination *a, const ConfigDestination *b);

#endif
