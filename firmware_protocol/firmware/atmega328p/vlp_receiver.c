/* Timer1 starts each conversion in hardware, so no other code can delay a sample. Its interrupt
 * queues the readings, and vlp_receiver_poll demodulates them. */
#include "vlp_receiver.h"

#include <avr/interrupt.h>
#include <avr/io.h>
#include <math.h>

#include "../core/vlp_demod.h"
#include "../core/vlp_packet.h"

#define BAUD 115200UL
#define CYCLES_PER_SAMPLE 2000 /* 8 kHz; a triggered conversion takes 1,728 */
#define WINDOW_SAMPLES 800
#define WINDOW_US 100000UL
#define ADC_BITS 10
#define FRAMES_PER_HELLO 10
/* Readings wait here while a frame is encoded. A power of two. */
#define QUEUE_SAMPLES 64

static volatile uint16_t queue[QUEUE_SAMPLES];
static volatile uint8_t queued, taken; /* free-running counts */
static volatile bool sample_missed;

static uint8_t outbox[VLP_FRAME_BYTES(VLP_RECEIVER_MOST_LEDS) +
                      VLP_HELLO_BYTES(VLP_RECEIVER_MOST_LEDS)];
static size_t outbox_length, outbox_sent;

static vlp_board board;
static vlp_demod demod;
static vlp_tone tones[VLP_RECEIVER_MOST_LEDS];
static uint32_t plan_tag;

/* Entering it clears the timer's flag, which arms the next trigger. */
ISR(TIMER1_COMPB_vect)
{
    uint16_t sample = ADC; /* from the tick before: this tick's conversion is still running */
    /* Never true on the chip. It lets simulators without the auto trigger, such as simavr, run. */
    if (bit_is_clear(ADCSRA, ADSC))
        ADCSRA |= _BV(ADSC);
    if ((uint8_t)(queued - taken) < QUEUE_SAMPLES)
        queue[queued++ % QUEUE_SAMPLES] = sample;
    else
        sample_missed = true;
}

static void start_uart(uint32_t clock_hz)
{
    UCSR0A = _BV(U2X0);
    UBRR0 = (uint16_t)((clock_hz + 4 * BAUD) / (8 * BAUD) - 1);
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
    OCR1B = CYCLES_PER_SAMPLE / 2;
    TCNT1 = 0;
    TIFR1 = _BV(OCF1B);
    /* A trigger also restarts the ADC's clock. A start by software would wait for its next edge. */
    ADCSRB = _BV(ADTS2) | _BV(ADTS0); /* Timer1's compare match B */
    ADCSRA |= _BV(ADATE);
    TIMSK1 = _BV(OCIE1B);
    sei();
}

static void queue_frame(void)
{
    static uint32_t seq;
    float rss[VLP_RECEIVER_MOST_LEDS];
    uint8_t saturated[VLP_FLAG_BYTES(VLP_RECEIVER_MOST_LEDS)] = {0};

    bool clipped = vlp_demod_finish(&demod, rss);
    /* A gap shifts every tone's phase, so report nothing rather than something wrong. The gap
     * may lie among the samples still queued, which spoils the next window too. */
    static uint8_t spoiled_windows;
    if (sample_missed) {
        sample_missed = false;
        spoiled_windows = 2;
    }
    for (uint8_t led = 0; led < board.led_count; led++) {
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
    outbox_length = vlp_encode_frame(outbox, board.led_count, plan_tag, &frame);
    if (++seq % FRAMES_PER_HELLO == 0)
        outbox_length += vlp_encode_hello(outbox + outbox_length, &board);
}

void vlp_receiver_start(const char *name, const float *frequencies_hz, uint8_t led_count,
                        uint32_t clock_hz)
{
    board = (vlp_board){
        .name = name,
        .led_count = led_count < VLP_RECEIVER_MOST_LEDS ? led_count : VLP_RECEIVER_MOST_LEDS,
        .frequencies_hz = frequencies_hz,
        .sample_rate_hz = (float)clock_hz / CYCLES_PER_SAMPLE,
        .window_s = WINDOW_US / 1e6f,
    };
    vlp_demod_init(&demod, tones, frequencies_hz, board.led_count, board.sample_rate_hz,
                   WINDOW_SAMPLES, ADC_BITS);
    plan_tag = vlp_plan_tag(&board);
    outbox_length = vlp_encode_hello(outbox, &board);
    start_uart(clock_hz);
    /* The UART is empty, but after Arduino's start-up simavr says so only once it has sent. */
    UDR0 = outbox[outbox_sent++];
    start_sampling();
}

void vlp_receiver_poll(void)
{
    /* Only those that wait now, so that a chip which has fallen behind still returns. */
    for (uint8_t waiting = (uint8_t)(queued - taken); waiting > 0; waiting--) {
        if (outbox_sent < outbox_length && bit_is_set(UCSR0A, UDRE0))
            UDR0 = outbox[outbox_sent++];
        if (vlp_demod_add(&demod, queue[taken % QUEUE_SAMPLES]))
            queue_frame();
        taken++;
    }
}
