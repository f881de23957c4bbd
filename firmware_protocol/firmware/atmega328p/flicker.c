/* A lamp board's program. The Makefile defines F_CPU and FREQUENCY_HZ. */
#include "vlp_lamp.h"

_Static_assert((uint32_t)(FREQUENCY_HZ) >= 16 && (uint32_t)(FREQUENCY_HZ) <= 80000,
               "FREQUENCY must lie between 16 and 80000 Hz.");

int main(void)
{
    vlp_lamp_start(FREQUENCY_HZ, F_CPU);
    for (;;) {
    }
}
