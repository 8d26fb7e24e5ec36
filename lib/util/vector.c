/* See vector.h. The base64 kernels use the method that Muła and Lemire published for AVX2. */
#include "util/vector.h"

static bool vectors_disabled;

void vector_disable(bool disabled)
{
    vectors_disabled = disabled;
}

#if defined(__x86_64__)

#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))
#define BOTH_LANES(...) _mm256_setr_epi8(__VA_ARGS__, __VA_ARGS__)

enum {
    RAW_PER_VECTOR = 24,
    RAW_PER_LANE = 12
};

static bool have_avx2(void)
{
    return !vectors_disabled && __builtin_cpu_supports("avx2");
}

AVX2 static __m256i load(const uint8_t *data)
{
    return _mm256_loadu_si256((const __m256i *)data);
}

/* Spreads 24 bytes into 32 values of six bits. */
AVX2 static __m256i split_sextets(const uint8_t *data)
{
    const __m256i lanes =
        _mm256_loadu2_m128i((const __m128i *)(data + RAW_PER_LANE), (const __m128i *)data);
    const __m256i groups =
        _mm256_shuffle_epi8(lanes, BOTH_LANES(1, 0, 2, 1, 4, 3, 5, 4, 7, 6, 8, 7, 10, 9, 11, 10));
    const __m256i first_and_third = _mm256_mulhi_epu16(
        _mm256_and_si256(groups, _mm256_set1_epi32(0x0FC0FC00)), _mm256_set1_epi32(0x04000040));
    const __m256i second_and_fourth = _mm256_mullo_epi16(
        _mm256_and_si256(groups, _mm256_set1_epi32(0x003F03F0)), _mm256_set1_epi32(0x01000010));

    return _mm256_or_si256(first_and_third, second_and_fourth);
}

AVX2 static size_t avx2_base64_encode(char *out, const uint8_t *data, size_t size)
{
    /* What to add to a sextet, by its range: capitals, small letters, ten digits, + and /. */
    const __m256i offsets =
        BOTH_LANES('A', 'a' - 26, -4, -4, -4, -4, -4, -4, -4, -4, -4, -4, '+' - 62, '/' - 63, 0, 0);
    size_t done = 0;

    for (; size - done >= VECTOR_SIZE; done += RAW_PER_VECTOR, out += VECTOR_SIZE) {
        const __m256i sextets = split_sextets(data + done);
        const __m256i range = _mm256_sub_epi8(_mm256_subs_epu8(sextets, _mm256_set1_epi8(51)),
                                              _mm256_cmpgt_epi8(sextets, _mm256_set1_epi8(25)));

        _mm256_storeu_si256((__m256i *)out,
                            _mm256_add_epi8(sextets, _mm256_shuffle_epi8(offsets, range)));
    }
    return done;
}

/* A mask of the characters that are in the alphabet. */
AVX2 static uint32_t alphabet_mask(__m256i text, __m256i high_nibbles)
{
    /* For each low nibble, bit n is set if the character with high nibble n belongs. */
    const __m256i allowed =
        BOTH_LANES(-0x58, -8, -8, -8, -8, -8, -8, -8, -8, -8, -0x10, 0x54, 0x50, 0x50, 0x50, 0x54);
    const __m256i bit = BOTH_LANES(1, 2, 4, 8, 16, 32, 64, -128, 0, 0, 0, 0, 0, 0, 0, 0);
    const __m256i hits = _mm256_and_si256(_mm256_shuffle_epi8(allowed, text),
                                          _mm256_shuffle_epi8(bit, high_nibbles));

    return ~(uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(hits, _mm256_setzero_si256()));
}

/* Turns 32 characters into 24 bytes at the start of the result. */
AVX2 static __m256i join_sextets(__m256i text, __m256i high_nibbles)
{
    /* What to add to a character, by its high nibble; the slash is moved to slot 1. */
    const __m256i offsets = BOTH_LANES(0, 63 - '/', 62 - '+', 52 - '0', -'A', -'A', 26 - 'a',
                                       26 - 'a', 0, 0, 0, 0, 0, 0, 0, 0);
    const __m256i slot =
        _mm256_add_epi8(high_nibbles, _mm256_cmpeq_epi8(text, _mm256_set1_epi8('/')));
    const __m256i sextets = _mm256_add_epi8(text, _mm256_shuffle_epi8(offsets, slot));
    const __m256i pairs = _mm256_maddubs_epi16(sextets, _mm256_set1_epi16(0x0140));
    const __m256i groups = _mm256_madd_epi16(pairs, _mm256_set1_epi32(0x00011000));
    const __m256i lanes = _mm256_shuffle_epi8(
        groups, BOTH_LANES(2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, -1, -1, -1, -1));

    return _mm256_permutevar8x32_epi32(lanes, _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 7, 7));
}

AVX2 static size_t avx2_base64_decode(uint8_t **out, const uint8_t *text, size_t size)
{
    uint8_t *next = *out;
    size_t done = 0;

    while (size - done > VECTOR_SIZE) {
        const __m256i block = load(text + done);
        const __m256i high_nibbles =
            _mm256_and_si256(_mm256_srli_epi32(block, 4), _mm256_set1_epi8(0x0F));
        const uint32_t valid = alphabet_mask(block, high_nibbles);

        _mm256_storeu_si256((__m256i *)next, join_sextets(block, high_nibbles));
        if (valid == UINT32_MAX) {
            done += VECTOR_SIZE;
            next += RAW_PER_VECTOR;
            continue;
        }
        const size_t groups = (size_t)__builtin_ctz(~valid) / 4;

        done += groups * 4;
        next += groups * 3;
        if (text[done] == '\r' && text[done + 1] == '\n')
            done += 2;
        else if (text[done] == '\n')
            done++;
        else
            break;
    }
    *out = next;
    return done;
}

AVX2 static size_t avx2_sum(uint64_t *sum, const uint8_t *data, size_t size)
{
    __m256i totals = _mm256_setzero_si256();
    uint64_t lanes[VECTOR_SIZE / sizeof(uint64_t)];
    size_t done = 0;

    for (; size - done >= VECTOR_SIZE; done += VECTOR_SIZE)
        totals =
            _mm256_add_epi64(totals, _mm256_sad_epu8(load(data + done), _mm256_setzero_si256()));
    _mm256_storeu_si256((__m256i *)lanes, totals);
    *sum += lanes[0] + lanes[1] + lanes[2] + lanes[3];
    return done;
}

AVX2 static __m256i where(__m256i text, char wanted)
{
    return _mm256_cmpeq_epi8(text, _mm256_set1_epi8(wanted));
}

AVX2 static size_t avx2_plain_span(const uint8_t *data, size_t size)
{
    size_t done = 0;

    for (; size - done > VECTOR_SIZE; done += VECTOR_SIZE) {
        const __m256i here = load(data + done);
        const __m256i next = load(data + done + 1);
        const __m256i unpaired = _mm256_xor_si256(where(here, '\r'), where(next, '\n'));
        const __m256i dotted = _mm256_and_si256(where(here, '\n'), where(next, '.'));

        if (_mm256_movemask_epi8(_mm256_or_si256(unpaired, dotted)) != 0)
            break;
    }
    return done;
}

#define DISPATCH(kernel, ...) (have_avx2() ? avx2_##kernel(__VA_ARGS__) : 0)
#else
#pragma GCC diagnostic ignored "-Wunused-parameter"
#define DISPATCH(kernel, ...) 0
#endif

size_t vector_base64_encode(char *out, const uint8_t *data, size_t size)
{
    return DISPATCH(base64_encode, out, data, size);
}

size_t vector_base64_decode(uint8_t **out, const uint8_t *text, size_t size)
{
    return DISPATCH(base64_decode, out, text, size);
}

size_t vector_sum(uint64_t *sum, const uint8_t *data, size_t size)
{
    return DISPATCH(sum, sum, data, size);
}

size_t vector_find_bare_eol_or_dot(const uint8_t *data, size_t size)
{
    return DISPATCH(plain_span, data, size);
}
