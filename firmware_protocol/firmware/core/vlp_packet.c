#include "vlp_packet.h"

#include <string.h>

enum { VERSION = 1, KIND_HELLO = 1, KIND_FRAME = 2, LONGEST_BLOCK = 255 };

#define CRC_START UINT32_C(0xFFFFFFFF)
#define CRC_POLYNOMIAL UINT32_C(0xEDB88320)
#define FLOAT_EXPONENT UINT32_C(0x7F800000)
#define FLOAT_NAN UINT32_C(0x7FC00000)

/* Stuffs bytes as they come, so that a packet needs no second buffer. */
typedef struct {
    uint8_t *start;
    uint8_t *block; /* where the length of the open COBS block will go */
    uint8_t *next;
    uint32_t crc;
} writer;

static uint32_t crc_add(uint32_t crc, uint8_t byte)
{
    crc ^= byte;
    for (uint8_t bit = 0; bit < 8; bit++)
        crc = (crc & 1) ? (crc >> 1) ^ CRC_POLYNOMIAL : crc >> 1;
    return crc;
}

static uint32_t float_bits(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (bits & FLOAT_EXPONENT) == FLOAT_EXPONENT ? FLOAT_NAN : bits;
}

static void close_block(writer *w)
{
    *w->block = (uint8_t)(w->next - w->block);
    w->block = w->next++;
}

static void put_u8(writer *w, uint8_t byte)
{
    w->crc = crc_add(w->crc, byte);
    if (byte != 0)
        *w->next++ = byte;
    if (byte == 0 || w->next - w->block == LONGEST_BLOCK)
        close_block(w);
}

static void put_u32(writer *w, uint32_t value)
{
    for (uint8_t i = 0; i < 4; i++, value >>= 8)
        put_u8(w, (uint8_t)value);
}

static void put_floats(writer *w, const float *values, uint8_t count)
{
    for (uint8_t i = 0; i < count; i++)
        put_u32(w, float_bits(values[i]));
}

static writer begin_packet(uint8_t *out, uint8_t kind, uint8_t led_count)
{
    writer w = {out, out + 1, out + 2, CRC_START};
    out[0] = 0;
    put_u8(&w, VERSION);
    put_u8(&w, kind);
    put_u8(&w, led_count);
    return w;
}

static size_t end_packet(writer *w)
{
    put_u32(w, ~w->crc);
    close_block(w);
    *w->block = 0; /* the delimiter takes the place of a next block */
    return (size_t)(w->next - w->start);
}

uint32_t vlp_plan_tag(const vlp_board *board)
{
    uint32_t crc = CRC_START;
    for (uint8_t led = 0; led < board->led_count; led++) {
        uint32_t bits = float_bits(board->frequencies_hz[led]);
        for (uint8_t i = 0; i < 4; i++, bits >>= 8)
            crc = crc_add(crc, (uint8_t)bits);
    }
    return ~crc;
}

size_t vlp_encode_hello(uint8_t *out, const vlp_board *board)
{
    uint8_t name_bytes = 0;
    while (name_bytes < VLP_MAX_NAME && board->name[name_bytes] != '\0')
        name_bytes++;

    writer w = begin_packet(out, KIND_HELLO, board->led_count);
    put_floats(&w, &board->sample_rate_hz, 1);
    put_floats(&w, &board->window_s, 1);
    put_floats(&w, board->frequencies_hz, board->led_count);
    put_u8(&w, name_bytes);
    for (uint8_t i = 0; i < name_bytes; i++)
        put_u8(&w, (uint8_t)board->name[i]);
    return end_packet(&w);
}

size_t vlp_encode_frame(uint8_t *out, uint8_t led_count, uint32_t plan_tag, const vlp_frame *frame)
{
    writer w = begin_packet(out, KIND_FRAME, led_count);
    put_u32(&w, plan_tag);
    put_u32(&w, frame->seq);
    put_u32(&w, frame->time_us);
    put_u32(&w, frame->age_us);
    put_floats(&w, frame->rss, led_count);
    for (uint8_t i = 0; i < VLP_FLAG_BYTES(led_count); i++)
        put_u8(&w, frame->saturated[i]);
    return end_packet(&w);
}
