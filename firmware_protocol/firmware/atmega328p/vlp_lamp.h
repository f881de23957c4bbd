/* Flickers one lamp: a square wave on pin D9 (PB1) of an ATmega328P, for the lamp's driver.
 * Timer1 turns the pin over by itself, so the wave has no jitter and is on exactly half the time. */
#ifndef VLP_LAMP_H
#define VLP_LAMP_H

#include <avr/io.h>
#include <stdint.h>

/* For 16 to 80,000 Hz. `clock_hz` is the chip's true clock rate. */
static inline void vlp_lamp_start(float frequency_hz, uint32_t clock_hz)
{
    const uint32_t half_period_cycles = (uint32_t)(clock_hz / 2.0f / frequency_hz + 0.5f);
    /* Count every cycle where 16 bits allow it: that sets the frequency most finely. */
    const uint8_t cycles_per_count = half_period_cycles > 65535UL ? 8 : 1;

    DDRB |= _BV(DDB1);
    TCCR1A = _BV(COM1A0);
    TCCR1B = _BV(WGM12) | (cycles_per_count == 8 ? _BV(CS11) : _BV(CS10));
    OCR1A = (uint16_t)((half_period_cycles + cycles_per_count / 2) / cycles_per_count - 1);
    TCNT1 = 0;
}

#endif
