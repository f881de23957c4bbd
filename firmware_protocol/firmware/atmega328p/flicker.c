/* Flickers one LED: a square wave on pin D9 (PB1) of an ATmega328P, for the LED's driver.
 *
 * The timer turns the pin over by itself, so the wave has no jitter and is on exactly half the
 * time. The Makefile defines F_CPU and FREQUENCY_HZ. */
#include <avr/io.h>
#include <stdint.h>

#define HALF_PERIOD_CYCLES ((uint32_t)(F_CPU / 2.0 / (FREQUENCY_HZ) + 0.5))
_Static_assert(HALF_PERIOD_CYCLES >= 100 && HALF_PERIOD_CYCLES <= 8 * 65535UL,
               "FREQUENCY must lie between 16 and 80000 Hz.");

int main(void)
{
    /* Count every cycle where 16 bits allow it: that sets the frequency most finely. */
    const uint8_t cycles_per_count = HALF_PERIOD_CYCLES > 65535UL ? 8 : 1;

    DDRB = _BV(DDB1);
    TCCR1A = _BV(COM1A0);
    TCCR1B = _BV(WGM12) | (cycles_per_count == 8 ? _BV(CS11) : _BV(CS10));
    OCR1A = (uint16_t)((HALF_PERIOD_CYCLES + cycles_per_count / 2) / cycles_per_count - 1);
    TCNT1 = 0;

    for (;;) {
    }
}
