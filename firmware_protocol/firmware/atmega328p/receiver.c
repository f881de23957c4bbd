/* The photodiode board's program. The Makefile defines F_CPU, BOARD_NAME and FREQUENCIES_HZ. */
#include "vlp_receiver.h"

static const float frequencies_hz[] = {FREQUENCIES_HZ};
#define LED_COUNT (sizeof frequencies_hz / sizeof frequencies_hz[0])
_Static_assert(LED_COUNT >= 1, "Give FREQUENCIES one frequency for each LED.");
_Static_assert(LED_COUNT <= VLP_RECEIVER_MOST_LEDS, "An ATmega328P cannot keep up with over 8 LEDs.");

int main(void)
{
    vlp_receiver_start(BOARD_NAME, frequencies_hz, LED_COUNT, F_CPU);
    for (;;)
        vlp_receiver_poll();
}
