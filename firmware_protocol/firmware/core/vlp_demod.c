#include "vlp_demod.h"

#include <math.h>
#include <string.h>

#define TURN 4294967296.0f
#define TWO_PI 6.28318531f

enum { SINE_PEAK = 127, QUARTER_TURN = 64 };

static uint8_t table_index(uint32_t phase)
{
    return (uint8_t)(phase >> 24);
}

static int8_t cosine(const vlp_demod *demod, uint8_t index)
{
    return demod->sine[(uint8_t)(index + QUARTER_TURN)];
}

/* value * factor / 256, rounded. On a small chip two short products beat one long one. */
static inline int16_t scale(int16_t value, int8_t factor)
{
    int16_t high = (int16_t)((int8_t)(value >> 8) * factor);
    int16_t low = (int16_t)((uint8_t)value * factor + 128);
    return (int16_t)(high + (low >> 8));
}

void vlp_demod_init(vlp_demod *demod, vlp_tone *tones, const float *frequencies_hz,
                    uint8_t led_count, float sample_rate_hz, uint16_t window, uint8_t adc_bits)
{
    memset(demod, 0, sizeof *demod);
    memset(tones, 0, led_count * sizeof *tones);
    demod->tones = tones;
    demod->led_count = led_count;
    demod->window = window;
    demod->window_step = UINT32_MAX / window;
    /* An amplifier stops some 25 mV short of its supply, so it clips inside the top 64th. */
    const uint16_t counts = (uint16_t)(1u << adc_bits);
    demod->clips_from = (uint16_t)(counts - counts / 64);
    demod->gain = (int16_t)(1 << (VLP_MAX_ADC_BITS - adc_bits));
    for (uint16_t i = 0; i < 256; i++)
        demod->sine[i] = (int8_t)lroundf(SINE_PEAK * sinf(TWO_PI / 256 * (float)i));
    for (uint8_t led = 0; led < led_count; led++)
        tones[led].step = (uint32_t)(fmodf(frequencies_hz[led] / sample_rate_hz, 1) * TURN);
}

bool vlp_demod_add(vlp_demod *demod, uint16_t sample)
{
    if (!demod->started) {
        demod->started = true;
        demod->ambient = sample;
    }
    if (sample == 0 || sample >= demod->clips_from)
        demod->clipped = true;

    /* With the ambient light taken off first, the table's rounding cannot leak it into a tone. */
    int16_t flicker = (int16_t)(((int16_t)sample - (int16_t)demod->ambient) * demod->gain);
    uint8_t weight = (uint8_t)(SINE_PEAK - cosine(demod, table_index(demod->window_phase)));
    int16_t weighted = (int16_t)(((int32_t)flicker * weight) >> 8);
    demod->window_phase += demod->window_step;
    demod->sample_sum += sample;
    demod->weight_sum += weight;

    vlp_tone *tone = demod->tones;
    for (uint8_t left = demod->led_count; left > 0; left--, tone++) {
        tone->phase += tone->step;
        uint8_t index = table_index(tone->phase);
        tone->in_phase += scale(weighted, cosine(demod, index));
        tone->quadrature += scale(weighted, demod->sine[index]);
    }
    return ++demod->filled == demod->window;
}

bool vlp_demod_finish(vlp_demod *demod, float *rss)
{
    /* A sine of one count gives sums of this length. */
    float one_count = (float)demod->gain * (float)demod->weight_sum * (SINE_PEAK / 2.0f / 65536);
    for (uint8_t led = 0; led < demod->led_count; led++) {
        vlp_tone *tone = &demod->tones[led];
        rss[led] = hypotf((float)tone->in_phase, (float)tone->quadrature) / one_count;
        tone->in_phase = tone->quadrature = 0;
    }

    bool clipped = demod->clipped;
    demod->ambient = (uint16_t)(demod->sample_sum / demod->window);
    demod->sample_sum = demod->weight_sum = demod->window_phase = 0;
    demod->filled = 0;
    demod->clipped = false;
    return clipped;
}
