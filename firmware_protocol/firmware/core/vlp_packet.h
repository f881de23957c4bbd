/* The encoder of vlpd's binary format (docs/protocol.md). Portable C99, no heap. */
#ifndef VLP_PACKET_H
#define VLP_PACKET_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define VLP_MAX_LEDS 64
#define VLP_MAX_NAME 32

/* Room for a packet: its body, then 4 bytes of CRC, up to 2 of COBS and 2 delimiters. */
#define VLP_FLAG_BYTES(leds) (((leds) + 7) / 8)
#define VLP_HELLO_BYTES(leds) (12 + 4 * (leds) + VLP_MAX_NAME + 8)
#define VLP_FRAME_BYTES(leds) (19 + 4 * (leds) + VLP_FLAG_BYTES(leds) + 8)

/* What a board says of itself. Zero stands for a number that it does not state. */
typedef struct {
    const char *name;            /* cut to VLP_MAX_NAME bytes */
    uint8_t led_count;           /* 1 to VLP_MAX_LEDS */
    const float *frequencies_hz; /* in the site file's order */
    float sample_rate_hz;
    float window_s;
} vlp_board;

typedef struct {
    uint32_t seq;             /* 0 after a reset, and one more for each frame */
    uint32_t time_us;         /* the middle of the window, on the board's clock; it may wrap */
    uint32_t age_us;          /* from then until the frame is sent */
    const float *rss;         /* one per LED; NAN for a missing reading */
    const uint8_t *saturated; /* VLP_FLAG_BYTES bytes; bit 0 of the first is the first LED */
} vlp_frame;

/* The checksum of the board's frequencies that each frame carries. Work it out once. */
uint32_t vlp_plan_tag(const vlp_board *board);

/* Each writes one packet, ready to send, and returns its length. */
size_t vlp_encode_hello(uint8_t *out, const vlp_board *board);
size_t vlp_encode_frame(uint8_t *out, uint8_t led_count, uint32_t plan_tag, const vlp_frame *frame);

#ifdef __cplusplus
}
#endif

#endif
