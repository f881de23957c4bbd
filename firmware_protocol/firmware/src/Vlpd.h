// vlpd's receiver and lamp for Arduino sketches. The examples show each in use.
#ifndef VLPD_H
#define VLPD_H

#if !defined(__AVR_ATmega328P__)
#error "This library is for the ATmega328P: an Uno or a Nano. For another chip, port core/."
#endif

#include <stddef.h>

#include "../atmega328p/vlp_lamp.h"
#include "../atmega328p/vlp_receiver.h"

namespace vlpd {

// Takes Timer1, the ADC and the UART, so the sketch must not use Serial, analogRead, Servo, or
// analogWrite on pins 9 and 10. `frequenciesHz` must be global. `clockHz` is the true clock rate.
template <size_t LEDS>
void beginReceiver(const char *name, const float (&frequenciesHz)[LEDS], uint32_t clockHz = F_CPU)
{
    static_assert(LEDS <= VLP_RECEIVER_MOST_LEDS, "An ATmega328P cannot keep up with over 8 LEDs.");
    vlp_receiver_start(name, frequenciesHz, LEDS, clockHz);
}

// Call it at least every 2 ms. Frames that could not be measured in time have missing readings.
inline void pollReceiver()
{
    vlp_receiver_poll();
}

// Takes Timer1 and pin 9. The sketch is free to do anything else.
inline void beginLamp(float frequencyHz, uint32_t clockHz = F_CPU)
{
    vlp_lamp_start(frequencyHz, clockHz);
}

} // namespace vlpd

#endif
