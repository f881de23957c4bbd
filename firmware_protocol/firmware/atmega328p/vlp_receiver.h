/* The photodiode board, on an ATmega328P at 16 MHz: light on A0, binary frames on the UART.
 * It takes Timer1, the ADC and the UART for itself. */
#ifndef VLP_RECEIVER_H
#define VLP_RECEIVER_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Eight take nine tenths of the chip's time. */
#define VLP_RECEIVER_MOST_LEDS 8

/* `name` and `frequencies_hz` must last. `clock_hz` is the chip's true clock rate. */
void vlp_receiver_start(const char *name, const float *frequencies_hz, uint8_t led_count,
                        uint32_t clock_hz);

/* Demodulates the readings that wait, and feeds the UART. Call it at least every 2 ms.
 * Do not put the chip to sleep in between: that starts a conversion out of turn. */
void vlp_receiver_poll(void);

#ifdef __cplusplus
}
#endif

#endif
