/* Finds a control word among the tables of all families, and holds the handlers that they share. */
#include "rtf/reader.h"

#include <string.h>

enum {
    INDEX_SIZE = 1024 /* some three times the number of keywords, so that searches end soon */
};

static const RtfKeyword *index_slots[INDEX_SIZE];

/* The slot that holds the word, or else the free one where it belongs. */
static const RtfKeyword **find_slot(const char *word)
{
    guint slot = g_str_hash(word) % INDEX_SIZE;

    while (index_slots[slot] != NULL && strcmp(index_slots[slot]->word, word) != 0)
        slot = (slot + 1) % INDEX_SIZE;
    return &index_slots[slot];
}

static void *build_index(void *unused G_GNUC_UNUSED)
{
    static const RtfKeyword *const tables[] = {
        rtf_text_keywords,  rtf_font_keywords,   rtf_layout_keywords, rtf_list_keywords,
        rtf_field_keywords, rtf_object_keywords, rtf_shape_keywords};

    for (size_t i = 0; i < G_N_ELEMENTS(tables); i++) {
        for (const RtfKeyword *keyword = tables[i]; keyword->word != NULL; keyword++) {
            const RtfKeyword **slot = find_slot(keyword->word);

            g_assert(*slot == NULL);
            *slot = keyword;
        }
    }
    return NULL;
}

const RtfKeyword *rtf_keyword_find(const char *word)
{
    static GOnce once = G_ONCE_INIT;

    g_once(&once, build_index, NULL);
    return *find_slot(word);
}

void rtf_keyword_store(const RtfKeyword *keyword, void *structure, int32_t number)
{
    G_STRUCT_MEMBER(int32_t, structure, keyword->offset) =
        keyword->value == RTF_PARAMETER ? CLAMP(number, -RTF_MAX_LENGTH, RTF_MAX_LENGTH)
                                        : keyword->value;
}

RTF_HANDLER(rtf_set_in_group)
{
    rtf_keyword_store(keyword, reader->group, number);
}

RTF_HANDLER(rtf_set_in_reader)
{
    rtf_keyword_store(keyword, reader, number);
}

RTF_HANDLER(rtf_skip_group)
{
    /* At the top level, skipping the group would drop the rest of the document. */
    if (reader->groups->len > 1)
        rtf_token_skip_group(&reader->input);
}

RTF_HANDLER(rtf_enter_group)
{
}

RTF_HANDLER(rtf_enter_fallback)
{
    if (reader->skip_fallback)
        rtf_skip_group(reader, keyword, number);
    reader->skip_fallback = false;
}

RTF_HANDLER(rtf_set_destination)
{
    if (reader->groups->len > 1)
        reader->group->destination = (RtfDestination)keyword->value;
}
