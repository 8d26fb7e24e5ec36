/* Rules, exemptions, expansion and the token, from envelopes as MTAs pass them. */
#include "policy/expand.h"
#include "policy/policy.h"
#include "policy/scratch.h"

#include <glib/gstdio.h>
#include <string.h>

#define SITE                                                                                       \
    "[milter]\nstate_dir = state\nhostname = mta.example.com\nlocal_domains = example.com\n"
#define TABLES SITE "[expansion]\naliases = aliases\nvirtual = hash:virtual\n"
#define RULE(name, settings) "[journal " name "]\ndeliver = maildir:/" name "\n" settings "\n"
#define LISTED "127.0.0.1"
#define STRANGER "192.0.2.1"

typedef struct {
    const char *client;
    const char *sender;
    const char *recipients; /* between "|", each with its ORCPT after " ORCPT=" */
    const char *expected;
    const char *login;
    const char *token;
    const char *mail_addr;
    const char *rcpt_addr; /* of the first recipient */
} Mail;

static PolicyDecision *decide(const Config *config, const Mail *mail)
{
    g_auto(GStrv) arguments = g_strsplit(mail->recipients, "|", -1);
    g_autoptr(GPtrArray) recipients = g_ptr_array_new();
    g_autoptr(GPtrArray) orcpts = g_ptr_array_new();
    g_autoptr(GPtrArray) rcpt_addrs = g_ptr_array_new();
    g_autoptr(TokenKey) key = mail->token != NULL ? token_key_load(config, NULL) : NULL;

    g_ptr_array_add(rcpt_addrs, (gpointer)mail->rcpt_addr);
    for (char **argument = arguments; *argument != NULL; argument++) {
        char *orcpt = strstr(*argument, " ORCPT=");

        if (orcpt != NULL)
            *orcpt = '\0';
        g_ptr_array_add(recipients, *argument);
        g_ptr_array_add(orcpts, orcpt != NULL ? orcpt + strlen(" ORCPT=") : NULL);
    }
    return policy_decide(config, key,
                         &(PolicyInput){mail->sender, mail->login, mail->client, recipients, orcpts,
                                        mail->token, mail->mail_addr, rcpt_addrs, NULL},
                         NULL);
}

/* `expected` names the rules that give a record. */
static void check_rules(const Config *config, Mail mail)
{
    g_autoptr(PolicyDecision) decision = decide(config, &mail);
    g_autoptr(GString) names = g_string_new(NULL);

    for (guint i = 0; i < decision->rules->len; i++)
        g_string_append_printf(names, " %s", ((ConfigRule *)decision->rules->pdata[i])->name);
    g_test_message("from %s to %s", mail.sender, mail.recipients);
    g_assert_cmpstr(g_strchug(names->str), ==, mail.expected);
}

/* `expected` has "address", "address<E:list" or "address<F:user", leaving out @example.com. */
static void check_recipients(const Config *config, const char *recipients, const char *expected)
{
    g_autoptr(PolicyDecision) decision =
        decide(config, &(Mail){LISTED, "<>", recipients, .login = NULL});
    g_autoptr(GString) text = g_string_new(NULL);

    for (guint i = 0; i < decision->envelope->recipients->len; i++) {
        const MailscribeRecipient *recipient = decision->envelope->recipients->pdata[i];

        g_string_append_printf(text, " %s", recipient->address);
        if (recipient->original != NULL)
            g_string_append_printf(text, "<%c:%s", "?EF"[recipient->redirection],
                                   recipient -> original);
    }
    g_string_replace(text, "@example.com", "", 0);
    g_assert_cmpstr(g_strchug(text->str), ==, expected);
}

#define RULES(config, from_client, from, to, names, ...)                                           \
    check_rules(config, (Mail){.client = (from_client),                                            \
                               .sender = (from),                                                   \
                               .recipients = (to),                                                 \
                               .expected = (names),                                                \
                               __VA_ARGS__})

static void test_scopes(void)
{
    g_autoptr(Config) config =
        scratch_config(SITE RULE("in", "scope = internal") RULE("out", "scope = external"));

    RULES(config, LISTED, "a@example.com", "b@example.com", "in");
    RULES(config, STRANGER, "a@example.com", "b@example.com", "in", .login = "a");
    RULES(config, LISTED, "", "b@example.com", "in");
    RULES(config, LISTED, "root", "root", "in");
    RULES(config, STRANGER, "a@example.com", "b@example.com", "out");
    RULES(config, STRANGER, "a@example.com", "b@example.com", "out", .login = "");
    RULES(config, NULL, "<>", "b@example.com", "out");
    RULES(config, LISTED, "x@example.net", "b@example.com", "out");
    RULES(config, LISTED, "a@example.com", "x@example.net", "out");
    RULES(config, LISTED, "a@example.com", "b@example.com|x@example.net", "in out");
    RULES(config, STRANGER, "x@example.net", "b@example.com", "in out", .login = "a");
}

static void test_no_spelling_escapes(void)
{
    static const char *const spellings[] = {
        "<cfo@example.com>",
        "CFO@Example.COM",
        "<\"cfo\"@example.com>",
        "<\"c\\fo\"@example.com>",
        "<@a.example,@b.example:cfo@example.com>",
        "<cfo@example.com.>",
        "<cfo+tag@example.com>",
        "<cfo>",
        "<cfo@localhost>",
        "<cfo+tag@mta.example.com>",
        "<cfo%localhost@example.com>",
        "< cfo (the (real) one) @ example.com >",
        "<Name <cfo@example.com>>",
        "<group:cfo@example.com;>",
        "<\"cfo@example.com\">",
        "<cfo%example.com@localhost>",
        "<example.com!cfo@mta.example.com>",
        "<\"cfo@example.com\"@localhost>",
        "<J\303\226RG@B\303\234CHER.example>",
        "<jo\314\210rg@xn--bcher-kva.example>",
        "<x@deep.sub.example.org>",
    };
    g_autoptr(Config) config = scratch_config(SITE RULE(
        "r",
        "people = The CFO <cfo@example.com>; j\303\266rg@b\303\274cher.example, .example.org"));

    for (size_t i = 0; i < G_N_ELEMENTS(spellings); i++) {
        RULES(config, STRANGER, "x@example.net", spellings[i], "r");
        RULES(config, STRANGER, spellings[i], "x@example.net", "r");
    }
    RULES(config, STRANGER, "x@example.net", "x@example.net", "r", .login = "CFO@example.com");
    RULES(config, STRANGER, "x@example.net", "x@example.net", "r", .login = "cfo");
    RULES(config, STRANGER, "cfo@example.net", "xcfo@example.com|x@example.org", "");
    check_recipients(config,
                     "<Bob@example.com>|bob@EXAMPLE.com|<\"a b\"@example.com>|<x@[IPv6:::1]>",
                     "Bob \"a b\" x@[IPv6:::1]");
}

static void test_doubt_matches_every_rule(void)
{
    static const char *const broken[] = {"<bot@example.com,>",
                                         "<,bot@example.com>",
                                         "<<x@example.net>:bot@example.com;>",
                                         "<<x@example.net><bot@example.com>>",
                                         "<@example.net:bot@example.com>",
                                         "<bot>",
                                         "<bot@example.com.>",
                                         "<bot.@example.com>",
                                         "<b(c)ot@example.com>",
                                         "<\377@example.com>"};
    g_autoptr(Config) config = scratch_config(SITE RULE("cfo", "people = cfo@example.com") RULE(
        "in", "scope = internal") RULE("all", "exclude = bot@example.com"));

    for (size_t i = 0; i < G_N_ELEMENTS(broken); i++) {
        RULES(config, STRANGER, "<x@example.net>", broken[i], "cfo in all");
        RULES(config, STRANGER, broken[i], "<bot@example.com>", "cfo in all");
    }
    RULES(config, STRANGER, "<>", "<bot@example.com>", "cfo in all", .rcpt_addr = "a@example.com");
    RULES(config, STRANGER, "<x@example.net>", "<bot@example.com>", "cfo in all",
          .mail_addr = "y@example.net");
    RULES(config, STRANGER, "<>", "<Bot@example.com>", "", .rcpt_addr = "bot@example.com");
    RULES(config, STRANGER, "<>", "<Bot+x@example.com>", "", .rcpt_addr = "Bot");
    RULES(config, STRANGER, "<>", "<cfo@example.org>", "cfo all", .rcpt_addr = "cfo");

    g_autoptr(Config) two_domains = scratch_config(
        SITE "local_domains = example.org\n" RULE("all", "exclude = bot@example.org"));

    RULES(two_domains, STRANGER, "<>", "<bot@example.org>", "", .rcpt_addr = "bot");
    RULES(two_domains, LISTED, "<bot@example.org>", "<x@example.net>", "", .mail_addr = "bot");
    RULES(config, STRANGER, "<>", "<Postmaster>|<\"a b\"@example.com>", "all");
}

static void test_sender_behind_srs(void)
{
    g_autoptr(Config) config = scratch_config(SITE RULE("r", "people = cfo@example.com"));

    RULES(config, LISTED, "SRS0=x1Yz=AB=example.com=cfo@srs.example.com", "x@example.net", "r");
    RULES(config, LISTED, "srs1=h=example.org==x=AB=example.com=cfo@example.com", "x@example.net",
          "r");
    RULES(config, LISTED, "SRS0=x1Yz=AB=example.com=ann@example.com", "x@example.net", "");
    RULES(config, LISTED, "SRS1=@example.com", "x@example.net", "");
}

static void test_logins(void)
{
    g_autoptr(Config) config =
        scratch_config(SITE RULE("r", "people = ann.lee, bob, EXAMPLE\\carl"));
    g_autoptr(Config) without_domains = scratch_config(RULE("r", "people = ann.lee"));

    RULES(config, STRANGER, "x@example.net", "x@example.net", "r", .login = "Ann.Lee");
    RULES(config, STRANGER, "x@example.net", "x@example.net", "r", .login = "EXAMPLE\\bob");
    RULES(config, STRANGER, "x@example.net", "ann.lee+x@example.com", "r");
    RULES(config, STRANGER, "x@example.net", "carl@example.com", "r");
    RULES(config, STRANGER, "bob@example.net", "ann@example.com", "");
    RULES(without_domains, STRANGER, "x@example.net", "ann.lee@example.com", "r");
}

static void test_other_names_of_a_mailbox(void)
{
    static const char *const obscure[] = {"cfo@[192.0.2.25]", "cfo@localhost.example.com",
                                          "cfo%example.com.@example.com"};
    g_autoptr(Config) plain = scratch_config(
        SITE "local_domains = example.org\n" RULE("r", "people = cfo@example.com, b@example.org"));
    g_autoptr(Config) shared = scratch_config(
        SITE "[expansion]\nalias_domains = localhost, example.com, example.org\n" RULE(
            "r", "people = example.org\nexclude = bot@example.org"));

    for (size_t i = 0; i < G_N_ELEMENTS(obscure); i++)
        RULES(plain, STRANGER, "x@example.net", obscure[i], "r");
    RULES(plain, STRANGER, "x@example.net", "cfo@example.org|b@localhost|cfo%x@example.net", "");
    RULES(shared, STRANGER, "x@example.net", "a@example.com", "r");
    RULES(shared, STRANGER, "x@example.net", "bot@localhost|a@mta.example.com", "");
}

static void test_exclusions(void)
{
    g_autoptr(Config) config =
        scratch_config(SITE RULE("all", "exclude = bot@example.com, news.example.net")
                           RULE("some", "people = example.com\nexclude = bot@example.com"));

    RULES(config, STRANGER, "x@example.net", "bot@example.com", "");
    RULES(config, LISTED, "bot@example.com", "x@example.net", "");
    RULES(config, STRANGER, "x@example.net", "bot@example.com|a@example.com", "all some");
    RULES(config, LISTED, "bot@example.com", "a@example.com", "all some");
    RULES(config, STRANGER, "x@news.example.net", "a@example.com", "all some");
    RULES(config, STRANGER, "bot@example.com", "x@example.net", "all");
    RULES(config, LISTED, "bot@example.com", "x@example.net", "all some", .login = "a@example.com");
    RULES(config, LISTED, "y@example.net", "x@example.net", "all");
    RULES(config, LISTED, "y@example.net", "x@example.net|bot@example.com", "all");
    RULES(config, LISTED, "<>", "x@example.net|bot@example.com", "all");

    g_autoptr(Config) second_hop = scratch_config(
        SITE "[expansion]\ntrust_orcpt = yes\n" RULE("all", "exclude = bot@example.com"));

    RULES(second_hop, LISTED, "bot@example.com", "x@example.net", "all");
    RULES(second_hop, LISTED, "x@example.net", "bot@example.com", "");
}

static void test_one_record_for_each_destination(void)
{
    g_autoptr(Config) config = scratch_config(
        SITE
        "[journal a]\ndeliver = smtp://h.example\naddress = j@h.example\npeople = example.org\n"
        "[journal b]\ndeliver = SMTP://H.example:25/\naddress = J@h.example\n"
        "[journal c]\ndeliver = smtp://h.example\naddress = k@h.example\n"
        "envelope_sender = bounces@example.com\n");

    RULES(config, LISTED, "x@example.org", "a@example.com", "a c");
    RULES(config, LISTED, "x@example.net", "a@example.com", "b c");
    RULES(config, STRANGER, "<>", "bounces@example.com", "b c");
}

static void test_people_file_is_reread(void)
{
    g_autofree char *path = scratch_path("people");

    scratch_write("people", "# Traders\na@example.com # since May\n");

    g_autoptr(Config) config = scratch_config(SITE RULE("r", "people = ./people"));

    RULES(config, LISTED, "", "a@example.com", "r");
    scratch_write("people", "# Traders\nb@example.com # since May\n");
    RULES(config, LISTED, "", "a@example.com", "");
    RULES(config, LISTED, "", "b@example.com", "r");
    scratch_write("people", "# M\374ller\nj\303\266rg@example.com\n");
    RULES(config, LISTED, "", "j\303\266rg@example.com", "r");
    scratch_write("people", "no sense\nc@example.com\n");
    RULES(config, LISTED, "", "c@example.com", "r");
    g_assert_cmpint(g_unlink(path), ==, 0);
    RULES(config, LISTED, "", "c@example.com", "r");
}

static void check_conversion(const char *settings, const char *recipients, const char *expected)
{
    g_autofree char *text = g_strconcat(TABLES "[tnef]\n", settings, NULL);
    g_autoptr(Config) config = scratch_config(text);
    g_autoptr(PolicyDecision) decision =
        decide(config, &(Mail){LISTED, "<S@example.org>", recipients, .login = NULL});
    const char *converted = decision->skip_dkim_signed ? "unsigned" : "all";

    g_assert_cmpstr(decision->convert ? converted : decision->why_not, ==, expected);
}

static void test_conversion(void)
{
    scratch_write("aliases", "away: x@example.net\n");
    scratch_write("virtual", "");
    check_conversion("", "a@example.com|b", "all");
    check_conversion("", "a@example.com|x@example.net", "unsigned");
    check_conversion("", "away@example.com", "unsigned");
    check_conversion("dkim_signed = always", "x@example.net", "all");
    check_conversion("dkim_signed = never", "a@example.com", "unsigned");
    check_conversion("mode = off", "a@example.com", "off");
    check_conversion("exempt_senders = s@example.org", "a@example.com", "exempt-sender");
    check_conversion("exempt_senders = example.com", "a@example.com", "all");
    check_conversion("exempt_recipients = example.net", "a|away", "exempt-recipient");
}

static bool keeps_signature(const char *settings)
{
    g_autoptr(Config) config = scratch_config(settings);
    g_autoptr(PolicyDecision) decision =
        decide(config, &(Mail){STRANGER, "s@example.org", "a@example.com", .login = NULL});

    return decision->skip_dkim_signed;
}

static void test_signatures_of_mail_that_may_leave(void)
{
    scratch_write("aliases", "");
    scratch_write("virtual", "");
    g_assert_true(keeps_signature(""));
    g_assert_true(keeps_signature(SITE));
    g_assert_false(keeps_signature(TABLES));
    scratch_write("aliases", "a: \"|/bin/forward\"\n");
    g_assert_true(keeps_signature(TABLES));
}

static void test_lists_and_forwards(void)
{
    scratch_write("members", "# one a line\nm\n");
    scratch_write("virtual", "v@example.org team\n@old.example @example.com\n");
    scratch_write("aliases", "team: a,\n  # a comment\n\t\"Doe, B\" <b>\n"
                             "all: team, c (the third)\n"
                             "moved: x@example.net\n"
                             "copy: \\copy, x@example.net, y@example.net\n"
                             "one: :include: {folder}/members\n"
                             "robot: \"|/bin/robot -a, -b\", /var/log/robot\n"
                             "team: ignored\n");

    g_autoptr(Config) config = scratch_config(TABLES RULE("member", "people = b@example.com")
                                                  RULE("list", "people = team@example.com"));

    check_recipients(config, "all|a|ALL", "a<E:all b<E:all c<E:all a");
    check_recipients(config, "Moved+tag", "x@example.net<F:Moved+tag");
    check_recipients(config, "copy", "copy x@example.net<F:copy y@example.net<F:copy");
    check_recipients(config, "one|robot", "m<E:one robot");
    check_recipients(config, "v@example.org", "a<E:v@example.org b<E:v@example.org");
    check_recipients(config, "u+x@old.example|team@example.net",
                     "u+x<F:u+x@old.example team@example.net");
    RULES(config, STRANGER, "", "all", "member list");
    RULES(config, STRANGER, "", "moved", "");
    scratch_write("members", "m\nn\n");
    check_recipients(config, "one", "m<E:one n<E:one");
}

static void test_broken_files_lose_nobody(void)
{
    g_autofree char *path = scratch_path("aliases");

    scratch_write("self", "a\n:include:{folder}/self\n");
    scratch_write("virtual", "p q\nq p\nalone\ngrow@example.com grow+x@example.com\n");
    scratch_write("aliases", " indented: a\nno colon\nempty:\nblank: <>\nx: y\ny: x, z\n"
                             "gone: a, :include:/missing/file\nself: :include:{folder}/self\n");

    g_autoptr(Config) config = scratch_config(TABLES RULE("r", "people = cfo@example.com"));

    check_recipients(config, "indented|empty|blank|alone|p", "indented empty blank alone p");
    check_recipients(config, "x|self|gone", "x z<F:x a<E:self gone a<E:gone");
    RULES(config, STRANGER, "", "x", "");
    RULES(config, STRANGER, "", "gone", "r");
    RULES(config, STRANGER, "", "grow", "r");
    g_assert_cmpint(g_unlink(path), ==, 0);
    check_recipients(config, "x", "x z<F:x");
}

static void test_expansion_is_bounded(void)
{
    g_autoptr(GString) aliases = g_string_new("huge: first");

    for (int i = 0; i < EXPAND_MAX_STEPS; i++)
        g_string_append_printf(aliases, ", u%d", i);
    /* 2 to the power of 40 paths lead to its end. */
    for (int i = 0; i < 40; i++)
        g_string_append_printf(aliases, "\nd%d: d%d, e%d\ne%d: d%d", i, i + 1, i, i, i + 1);
    scratch_write("aliases", aliases->str);
    scratch_write("virtual", "");

    g_autoptr(Config) config = scratch_config(TABLES);
    g_autoptr(PolicyDecision) decision = decide(config, &(Mail){.recipients = "huge|d0"});

    g_assert_false(decision->certain);
    g_assert_cmpuint(decision->envelope->recipients->len, ==, EXPAND_MAX_STEPS + 2);
    check_recipients(config, "d0", "d40<F:d0");
}

static void test_second_hop(void)
{
    static const char relayed[] =
        "a ORCPT=rfc822;list+2Bx|b ORCPT=RFC822;List+2Bx@example.com|"
        "a ORCPT=rfc822;a@example.com|old ORCPT=utf-8;\\x{f6}@example.com|"
        "c ORCPT=x400;d|e ORCPT=rfc822;f+00g";

    scratch_write("aliases", "old: new\n");
    scratch_write("virtual", "b wrong\n");

    g_autoptr(Config) first = scratch_config(SITE);
    g_autoptr(Config) second =
        scratch_config(TABLES "trust_orcpt = yes\n" RULE("in", "scope = internal")
                           RULE("out", "scope = external") RULE("l", "people = l@example.com"));

    check_recipients(first, relayed, "a b old c e");
    check_recipients(second, relayed, "a<E:list+x b<E:list+x a new<F:\303\266 c e");
    RULES(second, LISTED, "a@example.com", "c ORCPT=rfc822;l@example.com", "in out l");
    RULES(second, STRANGER, "a@example.com", "c ORCPT=rfc822;l@example.com", "out");
}

static void test_own_records(void)
{
    scratch_write("aliases", "");
    scratch_write("virtual", "journal box@example.net\n");

    g_autoptr(Config) config = scratch_config(TABLES "trust_orcpt = yes\n" RULE("r", ""));
    g_autoptr(TokenKey) key = token_key_load(config, NULL);
    g_autofree char *token = token_make(key, "id", "journal@example.com");
    g_autofree char *spaced = g_strconcat("\n ", token, NULL);
    g_autoptr(PolicyDecision) decision =
        decide(config, &(Mail){.recipients = "<Journal@example.com>", .token = spaced});

    g_assert_true(decision->own_record);
    g_assert_false(decision->convert);
    g_assert_cmpuint(decision->rules->len, ==, 0);
    RULES(config, LISTED, "", "box@example.net ORCPT=rfc822;journal", "", .token = token);
    RULES(config, LISTED, "", "x@example.net ORCPT=rfc822;journal", "r", .token = token);
    RULES(config, STRANGER, "", "box@example.net ORCPT=rfc822;journal", "r", .token = token);
    RULES(config, LISTED, "", "journal@example.com|a@example.com", "r", .token = token);
    RULES(config, LISTED, "", "a@example.com", "r", .token = token);
    RULES(config, LISTED, "", "journal@example.com", "r", .token = "");
    RULES(config, LISTED, "", "<<journal@example.com>:a@example.com;>", "r", .token = token);
    RULES(config, STRANGER, "", "journal@example.com", "r", .token = token, .rcpt_addr = "a");
    RULES(config, LISTED, "", "journal@example.com", "", .token = token, .rcpt_addr = "archive");
    for (char *p = token; *p != '\0'; *p++ ^= 1) {
        *p ^= 1;
        g_assert_false(token_verify(key, token, "journal@example.com"));
    }
}

static void test_key_file(void)
{
    g_autoptr(Config) config = scratch_config(SITE);
    g_autoptr(TokenKey) created = token_key_load(config, NULL);
    g_autoptr(GError) error = NULL;
    GStatBuf status;

    g_assert_cmpint(g_stat(config->token_key_file, &status), ==, 0);
    g_assert_cmpuint(status.st_mode & 0777, ==, 0600);
    scratch_write("state/token.key", "\357\273\2770123456789abcdef0123456789abcdef\r\n");

    g_autoptr(TokenKey) shared = token_key_load(config, NULL);
    g_autofree char *token = token_make(shared, "id", "Journal@example.com");

    /* Nodes of different versions must agree. Computed with Python's hashlib and hmac. */
    g_assert_cmpstr(token, ==, "1.a56145270ce6b3be.82be4820881a56122f1c193f0d2907e6");
    g_assert_false(token_verify(created, token, "journal@example.com"));
    g_assert_cmpint(g_chmod(config->token_key_file, 0644), ==, 0);
    g_assert_null(token_key_load(config, &error));
    g_assert_nonnull(strstr(error->message, "chmod 600"));
    g_assert_cmpint(g_chmod(config->token_key_file, 0600), ==, 0);
    scratch_write("state/token.key", "short\n");
    g_assert_null(token_key_load(config, NULL));
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/rules/scopes", test_scopes);
    g_test_add_func("/rules/spellings", test_no_spelling_escapes);
    g_test_add_func("/rules/doubt", test_doubt_matches_every_rule);
    g_test_add_func("/rules/srs", test_sender_behind_srs);
    g_test_add_func("/rules/logins", test_logins);
    g_test_add_func("/rules/mailbox-names", test_other_names_of_a_mailbox);
    g_test_add_func("/rules/exclusions", test_exclusions);
    g_test_add_func("/rules/destinations", test_one_record_for_each_destination);
    g_test_add_func("/rules/reread", test_people_file_is_reread);
    g_test_add_func("/conversion", test_conversion);
    g_test_add_func("/signatures-of-mail-that-may-leave", test_signatures_of_mail_that_may_leave);
    g_test_add_func("/expansion/lists", test_lists_and_forwards);
    g_test_add_func("/expansion/broken", test_broken_files_lose_nobody);
    g_test_add_func("/expansion/bounded", test_expansion_is_bounded);
    g_test_add_func("/expansion/second-hop", test_second_hop);
    g_test_add_func("/token/records", test_own_records);
    g_test_add_func("/token/key-file", test_key_file);
    return g_test_run();
}
