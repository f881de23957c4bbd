/* The photodiode board, for an ATmega328P at 16 MHz: light on A0, binary frames on the UART.
 *
 * The timer's interrupt is the only one, so nothing delays a sample. It queues readings, and the
 * main loop demodulates them, feeds the UART and sleeps.
 * The Makefile defines F_CPU, BOARD_NAME and FREQUENCIES_HZ. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <math.h>

#include "vlp_demod.h"
#include "vlp_packet.h"

#define BAUD 115200UL
#define CYCLES_PER_SAMPLE 2000 /* 8 kHz; a conversion takes up to 1,792 */
#define WINDOW_SAMPLES 800
#define WINDOW_US 100000UL
#define ADC_BITS 10
#define FRAMES_PER_HELLO 10
#define MOST_LEDS 8
/* Readings wait here while a frame is encoded. A power of two. */
#define QUEUE_SAMPLES 64

static const float frequencies_hz[] = {FREQUENCIES_HZ};
#define LED_COUNT ((uint8_t)(sizeof frequencies_hz / sizeof frequencies_hz[0]))
_Static_assert(LED_COUNT >= 1, "Give FREQUENCIES one frequency for each LED.");
_Static_assert(LED_COUNT <= MOST_LEDS, "An ATmega328P cannot keep up with over 8 LEDs.");

static const vlp_board board = {
    .name = BOARD_NAME,
    .led_count = LED_COUNT,
    .frequencies_hz = frequencies_hz,
    .sample_rate_hz = (float)F_CPU / CYCLES_PER_SAMPLE,
    .window_s = WINDOW_US / 1e6f,
};

static volatile uint16_t queue[QUEUE_SAMPLES];
static volatile uint8_t queued, taken; /* free-running counts */
static volatile bool sample_missed;

static uint8_t outbox[VLP_FRAME_BYTES(LED_COUNT) + VLP_HELLO_BYTES(LED_COUNT)];
static size_t outbox_length, outbox_sent;

static vlp_demod demod;
static vlp_tone tones[LED_COUNT];
static uint32_t plan_tag;

ISR(TIMER1_COMPA_vect)
{
    uint16_t sample = ADC; /* from the conversion that the last tick started */
    ADCSRA |= _BV(ADSC);
    if ((uint8_t)(queued - taken) < QUEUE_SAMPLES)
        queue[queued++ % QUEUE_SAMPLES] = sample;
    else
        sample_missed = true;
}

static void start_uart(void)
{
    UCSR0A = _BV(U2X0);
    UBRR0 = (F_CPU + 4 * BAUD) / (8 * BAUD) - 1;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00); /* 8 data bits, no parity, 1 stop bit */
    UCSR0B = _BV(TXEN0);
}

static void start_sampling(void)
{
    ADMUX = _BV(REFS0); /* A0, against AVcc */
    DIDR0 = _BV(ADC0D);
    /* The ADC's clock is 125 kHz, for all ten bits. Its first conversion is slow: do it now. */
    ADCSRA = _BV(ADEN) | _BV(ADSC) | _BV(ADPS2) | _BV(ADPS1) | _BV(ADPS0);
    loop_until_bit_is_clear(ADCSRA, ADSC);

    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | _BV(CS10); /* count every cycle, and restart at OCR1A */
    OCR1A = CYCLES_PER_SAMPLE - 1;
    TCNT1 = 0;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
    sei();
}

static void queue_frame(void)
{
    static uint32_t seq;
    float rss[LED_COUNT];
    uint8_t saturated[VLP_FLAG_BYTES(LED_COUNT)] = {0};

    bool clipped = vlp_demod_finish(&demod, rss);
    /* A gap shifts every tone's phase, so report nothing rather than something wrong. The gap
     * may lie among the samples still queued, which spoils the next window too. */
    static uint8_t spoiled_windows;
    if (sample_missed) {
        sample_missed = false;
        spoiled_windows = 2;
    }
    for (uint8_t led = 0; led < LED_COUNT; led++) {
        if (clipped)
            saturated[led / 8] |= (uint8_t)_BV(led % 8);
        if (spoiled_windows > 0)
            rss[led] = NAN;
    }
    if (spoiled_windows > 0)
        spoiled_windows--;

    vlp_frame frame = {
        .seq = seq,
        .time_us = seq * WINDOW_US + WINDOW_US / 2,
        .age_us = WINDOW_US / 2,
        .rss = rss,
        .saturated = saturated,
    };
    outbox_sent = 0;
    outbox_length = vlp_encode_frame(outbox, LED_COUNT, plan_tag, &frame);
    if (++seq % FRAMES_PER_HELLO == 0)
        outbox_length += vlp_encode_hello(outbox + outbox_length, &board);
}

int main(void)
{
    vlp_demod_init(&demod, tones, frequencies_hz, LED_COUNT, board.sample_rate_hz, WINDOW_SAMPLES,
                   ADC_BITS);
    plan_tag = vlp_plan_tag(&board);
    outbox_length = vlp_encode_hello(outbox, &board);
    set_sleep_mode(SLEEP_MODE_IDLE);
    start_uart();
    start_sampling();

    for (;;) {
        if (outbox_sent < outbox_length && bit_is_set(UCSR0A, UDRE0))
            UDR0 = outbox[outbox_sent++];
        if (taken == queued) {
            sleep_mode();
            continue;
        }
        uint16_t sample = queue[taken % QUEUE_SAMPLES];
        taken++;
        if (vlp_demod_add(&demod, sample))
            queue_frame();
    }
}
