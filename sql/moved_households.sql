-- A row is the id of a household whose two districts are one of the wanted pairs.
SELECT households.household_id AS row_key
FROM households
SEMI JOIN wanted
    ON households.district = wanted.district AND households.frame_district = wanted.frame_district
