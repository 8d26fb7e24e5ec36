/* The FILTER options, which search, export and erase share. */
#ifndef MAILBOX_FILTER_H
#define MAILBOX_FILTER_H

#include <getopt.h>
#include <mailscribe.h>

enum {
    /* getopt_long returns this plus the MailscribeFilter. */
    FILTER_FIRST_OPTION = 1024
};

#define FILTER_OPTION(name, filter)                                                                \
    {                                                                                              \
        name, required_argument, NULL, FILTER_FIRST_OPTION + (filter)                              \
    }
/* Rows for a table of getopt_long. */
#define FILTER_OPTIONS                                                                             \
    FILTER_OPTION("person", MAILSCRIBE_FILTER_PERSON),                                             \
        FILTER_OPTION("from", MAILSCRIBE_FILTER_FROM), FILTER_OPTION("to", MAILSCRIBE_FILTER_TO),  \
        FILTER_OPTION("since", MAILSCRIBE_FILTER_SINCE),                                           \
        FILTER_OPTION("until", MAILSCRIBE_FILTER_UNTIL),                                           \
        FILTER_OPTION("message-id", MAILSCRIBE_FILTER_MESSAGE_ID),                                 \
        FILTER_OPTION("label", MAILSCRIBE_FILTER_LABEL),                                           \
        FILTER_OPTION("text", MAILSCRIBE_FILTER_TEXT)

#define FILTER_HELP                                                                                \
    "      --person=ADDR       sent or received by ADDR, or by anyone at @DOMAIN\n"                \
    "      --from=ADDR         sent by ADDR\n"                                                     \
    "      --to=ADDR           received by ADDR, also as Bcc or through a list\n"                  \
    "      --since=DATE        received on DATE or later, as in 2026-03-01 (UTC)\n"                \
    "      --until=DATE        received on DATE or earlier\n"                                      \
    "      --message-id=ID     with that Message-ID\n"                                             \
    "      --label=TEXT        with that label\n"                                                  \
    "      --text=WORDS        with all these words, or \"phrases in quotes\"\n"

/* Whether getopt_long's result is one of FILTER_OPTIONS. */
static inline bool filter_is_option(int option)
{
    return option >= FILTER_FIRST_OPTION;
}

/* Adds such an option to the query. */
static inline bool filter_add(MailscribeQuery *query, int option, const char *value, GError **error)
{
    return mailscribe_query_add(query, (MailscribeFilter)(option - FILTER_FIRST_OPTION), value,
                                error);
}

#endif
