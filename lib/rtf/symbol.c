/* See symbol.h. Where the exact character is rare in fonts, a common look-alike stands for it. */
#include "rtf/symbol.h"

#include <uchar.h>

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

gunichar rtf_symbol_to_unicode(RtfGlyphs glyphs, gunichar c)
{
    const gunichar index = c - RTF_SYMBOL_BASE - FIRST_CODE;

    if (index >= CODE_COUNT)
        return c;
    if (glyphs == RTF_GLYPHS_SYMBOL)
        return symbol[index];
    return glyphs == RTF_GLYPHS_WINGDINGS ? wingdings[index] : c;
}
