/* See s3-xml.h. */
#include "transport/s3-xml.h"

#include <string.h>

enum {
    MAX_DEPTH = 8,
    /* A page of a listing has 1,000 versions of about ten elements each. */
    MAX_ELEMENTS = 100000
};

typedef struct {
    XmlElement *open[MAX_DEPTH + 1]; /* the first stands for the document */
    size_t depth;
    size_t count;
} Parser;

static XmlElement *element_new(const char *name)
{
    const XmlElement element = {g_strdup(name), g_string_new(NULL),
                                g_ptr_array_new_with_free_func((GDestroyNotify)xml_free)};

    return g_memdup2(&element, sizeof element);
}

void xml_free(XmlElement *element)
{
    if (element == NULL)
        return;
    g_free(element->name);
    g_string_free(element->text, TRUE);
    g_ptr_array_unref(element->children);
    g_free(element);
}

static void on_start(G_GNUC_UNUSED GMarkupParseContext *markup, const char *name,
                     G_GNUC_UNUSED const char **attributes, G_GNUC_UNUSED const char **values,
                     void *context, GError **error)
{
    Parser *parser = context;

    if (parser->depth == MAX_DEPTH || ++parser->count > MAX_ELEMENTS) {
        g_set_error_literal(error, G_MARKUP_ERROR, G_MARKUP_ERROR_PARSE, "past a limit");
        return;
    }
    XmlElement *element = element_new(name);

    g_ptr_array_add(parser->open[parser->depth]->children, element);
    parser->open[++parser->depth] = element;
}

static void on_end(G_GNUC_UNUSED GMarkupParseContext *markup, G_GNUC_UNUSED const char *name,
                   void *context, G_GNUC_UNUSED GError **error)
{
    Parser *parser = context;

    parser->depth--;
}

static void on_text(G_GNUC_UNUSED GMarkupParseContext *markup, const char *text, gsize size,
                    void *context, G_GNUC_UNUSED GError **error)
{
    const Parser *parser = context;

    g_string_append_len(parser->open[parser->depth]->text, text, (gssize)size);
}

XmlElement *xml_parse(const GString *text, const char *root_name)
{
    static const GMarkupParser callbacks = {
        .start_element = on_start, .end_element = on_end, .text = on_text};
    g_autoptr(XmlElement) document = element_new("");
    Parser parser = {.open = {document}};
    g_autoptr(GMarkupParseContext) markup =
        g_markup_parse_context_new(&callbacks, G_MARKUP_TREAT_CDATA_AS_TEXT, &parser, NULL);

    if (!g_markup_parse_context_parse(markup, text->str, (gssize)text->len, NULL) ||
        !g_markup_parse_context_end_parse(markup, NULL) || document->children->len != 1)
        return NULL;
    const XmlElement *root = document->children->pdata[0];

    return strcmp(root->name, root_name) == 0 ? g_ptr_array_steal_index(document->children, 0)
                                              : NULL;
}

const char *xml_text(const XmlElement *parent, const char *name)
{
    for (guint i = 0; parent != NULL && i < parent->children->len; i++) {
        const XmlElement *child = parent->children->pdata[i];

        if (strcmp(child->name, name) == 0)
            return child->text->str;
    }
    return "";
}
