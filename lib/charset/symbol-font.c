/* See symbol-font.h. A character that is rare in fonts is replaced by a common look-alike. */
#include "charset/symbol-font.h"

#include <uchar.h>

#include "util/text.h"

enum {
    FIRST_CODE = 0x20,
    CODE_COUNT = 0x100 - FIRST_CODE
};

/* Sixteen codes a line. */
static const char32_t symbol[] = U" !∀#∃%&∋()∗+,−./"
                                 U"0123456789:;<=>?"
                                 U"≅ΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟ"
                                 U"ΠΘΡΣΤΥςΩΞΨΖ[∴]⊥_"
                                 U"‾αβχδεφγηιϕκλμνο"
                                 U"πθρστυϖωξψζ{|}∼ "
                                 U"                "
                                 U"                "
                                 U"€ϒ′≤⁄∞ƒ♣♦♥♠↔←↑→↓"
                                 U"°±″≥×∝∂•÷≠≡≈…⏐⎯↵"
                                 U"ℵℑℜ℘⊗⊕∅∩∪⊃⊇⊄⊂⊆∈∉"
                                 U"∠∇®©™∏√⋅¬∧∨⇔⇐⇑⇒⇓"
                                 U"◊⟨®©™∑⎛⎜⎝⎡⎢⎣⎧⎨⎩⎪"
                                 U" ⟩∫⌠⎮⌡⎞⎟⎠⎤⎥⎦⎫⎬⎭ ";

static const char32_t wingdings[] = U" ✏✂✁👓🔔📖🕯☎✆✉✉📪📫📬📭"
                                    U"📁📂📄📄📄🗄⌛⌨🖱🖲💻🖴💾💾✇✍"
                                    U"✍✌👌👍👎☜☞☝☟✋☺😐☹💣☠⚐"
                                    U"⚑✈☼💧❄✝✞✝✠✡☪☯ॐ☸♈♉"
                                    U"♊♋♌♍♎♏♐♑♒♓&&●❍■□"
                                    U"□❑❒⬧⧫◆❖⬥⌧⌂⌘❀✿❝❞ "
                                    U"⓪①②③④⑤⑥⑦⑧⑨⑩⓿❶❷❸❹"
                                    U"❺❻❼❽❾❿❧❧❧❧❧❧❧❧·•"
                                    U"▪○○○◉◎❍▪◻✦✦★✶✴✹✵"
                                    U"⌖⌖⟡⌑?✪✰🕐🕑🕒🕓🕔🕕🕖🕗🕘"
                                    U"🕙🕚🕛↲↳↰↱↰↱↲↳❦❦❦❦❦"
                                    U"❦❦❦❦❦⌫⌦◄➢▲▼←➲↑↓←"
                                    U"→↑↓↖↗↙↘←➔↑↓↖↗↙↘⇦"
                                    U"⇨⇧⇩⬄⇳⬁⬀⬃⬂▭▫✗✓☒☑⊞";

G_STATIC_ASSERT(G_N_ELEMENTS(symbol) == CODE_COUNT + 1);
G_STATIC_ASSERT(G_N_ELEMENTS(wingdings) == CODE_COUNT + 1);

SymbolFont symbol_font_named(const char *name)
{
    if (text_equal(name, "Symbol"))
        return SYMBOL_FONT_SYMBOL;
    return text_equal(name, "Wingdings") ? SYMBOL_FONT_WINGDINGS : SYMBOL_FONT_NONE;
}

gunichar symbol_font_to_unicode(SymbolFont font, gunichar c)
{
    const gunichar index = c - SYMBOL_FONT_BASE - FIRST_CODE;

    if (index >= CODE_COUNT)
        return c;
    if (font == SYMBOL_FONT_SYMBOL)
        return symbol[index];
    return font == SYMBOL_FONT_WINGDINGS ? wingdings[index] : c;
}
